# NOT RUN: written from Istio's API reference, and never applied to a cluster.
# It assumes `helm install condgate` in the namespace `condgate`. First add this to the mesh's configuration:
#
#   extensionProviders:
#     - name: condgate
#       envoyExtAuthzGrpc: {service: condgate.condgate.svc.cluster.local, port: 50051, timeout: 1s}
#
# Istio cannot name the app, so `gateway` in the chart's values needs `apps` or `appFromAudience`.
#
# Behind a default load balancer every client has a node's address, and a policy that trusts that
# range would trust everyone. Keep the client's address in one of these ways:
# - For a network load balancer, give the ingress gateway's Service `externalTrafficPolicy: Local`.
# - For one that adds X-Forwarded-For, set `gatewayTopology.numTrustedProxies` in the mesh's `defaultConfig`,
#   and list the load balancer and the nodes in `trustedProxies` under `gateway` in the chart's values.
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
