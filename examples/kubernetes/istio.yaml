# NOT RUN: written from Istio's API reference, and never applied to a cluster.
# It assumes `helm install condgate` in the namespace `condgate`. First add this to the mesh's configuration:
#
#   extensionProviders:
#     - name: condgate
#       envoyExtAuthzGrpc: {service: condgate.condgate.svc.cluster.local, port: 50051, timeout: 1s}
#
# Istio cannot name the app, so `gateway` in the chart's values needs `apps` or `appFromAudience`.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata: {name: condgate, namespace: istio-system}
spec:
  selector:
    matchLabels: {istio: ingressgateway}
  action: CUSTOM
  provider: {name: condgate}
  # Only what matches a rule is checked, and this one matches everything.
  rules: [{}]
