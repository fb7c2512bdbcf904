# Condgate as a native sidecar: it is ready before Envoy starts, stops after it, and decides over loopback.
# It follows a NATS store, which `condgate publish` and `condgate sync` fill with policies, users and devices.
# For files in place of NATS, mount them and pass --policies and --directory.
#
# kubectl create configmap wiki-gateway --from-file=examples/gateways
# In envoy.yaml, change the listener's address to 0.0.0.0; in gateway.yaml, name your issuer.
#
# Policies on locations need the client's own address. Give the Service in front of this pod
# `externalTrafficPolicy: Local`. Behind a proxy that adds X-Forwarded-For, list it in `trustedProxies`.
apiVersion: apps/v1
kind: Deployment
metadata: {name: wiki}
spec:
  replicas: 2
  selector:
    matchLabels: {app: wiki}
  template:
    metadata:
      labels: {app: wiki}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: condgate
          image: condgate:0.1.0
          restartPolicy: Always
          args:
            - serve
            - --store=nats://nats:4222
            - --read-only
            - --gateway=/gateway/gateway.yaml
            - --ops=0.0.0.0:9464
          ports: [{name: condgate-ops, containerPort: 9464}]
          startupProbe: {httpGet: {path: /readyz, port: 9464}, periodSeconds: 1, failureThreshold: 300}
          readinessProbe: {httpGet: {path: /readyz, port: 9464}, periodSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: 9464}}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 1Gi}
          securityContext: &restricted
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: gateway, mountPath: /gateway, readOnly: true}]
      containers:
        - name: envoy
          image: envoyproxy/envoy:v1.40.2
          command: [envoy, -c, /gateway/envoy.yaml]
          ports: [{name: http, containerPort: 10000}]
          readinessProbe: {tcpSocket: {port: http}}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 512Mi}
          securityContext: *restricted
          volumeMounts: [{name: gateway, mountPath: /gateway, readOnly: true}]
        - name: app
          image: your-app # listens on 127.0.0.1:3000
          securityContext: *restricted
      volumes:
        - {name: gateway, configMap: {name: wiki-gateway}}
