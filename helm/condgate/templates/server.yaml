{{- include "condgate.checkValues" . }}
{{- $name := include "condgate.name" . }}
{{- $v := .Values }}
{{- $embedded := eq $v.store.type "embedded" }}
{{- if not $v.sidecar.enabled }}
{{- $mounted := include "condgate.serverMounts" . | fromJson }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {{- include "condgate.serverLabels" . | nindent 4 }}
spec:
  {{- if not $v.autoscaling.enabled }}
  replicas: {{ $v.replicas }}
  {{- end }}
  {{- if $embedded }}
  strategy: {type: Recreate}
  {{- end }}
  selector:
    matchLabels: {{- include "condgate.serverLabels" . | nindent 6 }}
  template:
    metadata:
      labels: {{ merge (include "condgate.serverLabels" . | fromYaml) $v.podLabels | toJson }}
      annotations: {{ toJson $v.podAnnotations }}
    spec:
      {{- include "condgate.pod" . | nindent 6 }}
      {{- with include "condgate.serviceAccount" . }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      volumes: {{ $mounted.volumes | toJson }}
      containers:
        - name: condgate
          {{- include "condgate.container" . | nindent 10 }}
          securityContext: {{ include "condgate.containerSecurity" . }}
          volumeMounts: {{ $mounted.mounts | toJson }}
          args:
            - serve
            - --grpc=0.0.0.0:50051
            - --http=0.0.0.0:8080
            - --ops=0.0.0.0:9464
            - --drain-delay=5
            {{- include "condgate.serverArgs" . | indent 12 }}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 8080}
            - {name: ops, containerPort: 9464}
            {{- if $v.admin.tokenSecret }}
            - {name: admin, containerPort: 8443}
            {{- end }}
          startupProbe: {httpGet: {path: /healthz, port: ops}, periodSeconds: 2, failureThreshold: 150}
          livenessProbe: {httpGet: {path: /healthz, port: ops}}
          {{- if $v.tls.secret }}
          # The kubelet's gRPC probe does not speak TLS.
          readinessProbe: {httpGet: {path: /readyz, port: ops}, periodSeconds: 2}
          {{- else }}
          readinessProbe: {grpc: {port: 50051}, periodSeconds: 2}
          {{- end }}
{{- end }}
{{- if $v.serviceAccount.create }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "condgate.serviceAccount" . | quote }}
  annotations: {{ toJson $v.serviceAccount.annotations }}
{{- end }}
{{- if $embedded }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: {{ $name }}, annotations: {helm.sh/resource-policy: keep}}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: {{ quote $v.store.embedded.size }}}}
  {{- with $v.store.embedded.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
{{- end }}
