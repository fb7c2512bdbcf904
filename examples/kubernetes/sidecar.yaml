# Condgate as a native sidecar: it starts before Envoy, stops after it, and decides over loopback.
# kubectl create configmap wiki-policies --from-file=examples/starter/policies
# kubectl create configmap wiki-gateway --from-file=examples/gateways
# In envoy.yaml, change the listener's address to 0.0.0.0; in gateway.yaml, name your issuer.
apiVersion: v1
kind: Pod
metadata: {name: wiki}
spec:
  enableServiceLinks: false
  securityContext: {runAsNonRoot: true, runAsUser: 65532}
  initContainers:
    - name: condgate
      image: condgate:0.1.0
      restartPolicy: Always
      args: [serve, --policies=/policies, --gateway=/gateway/gateway.yaml, "--ops=0.0.0.0:9464"]
      startupProbe: {httpGet: {path: /readyz, port: 9464}, periodSeconds: 1, failureThreshold: 60}
      securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false}
      volumeMounts: [{name: policies, mountPath: /policies}, {name: gateway, mountPath: /gateway}]
  containers:
    - name: envoy
      image: envoyproxy/envoy:v1.40.2
      args: [-c, /gateway/envoy.yaml]
      ports: [{containerPort: 10000}]
      volumeMounts: [{name: gateway, mountPath: /gateway}]
    - name: app
      image: your-app # listens on 127.0.0.1:3000
  volumes:
    - {name: policies, configMap: {name: wiki-policies}}
    - {name: gateway, configMap: {name: wiki-gateway}}
