{{- if not .Values.sidecar.enabled }}
{{- $name := include "condgate.name" . }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "condgate.serverLabels" . | nindent 4 }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  {{- with .Values.service.clusterIP }}
  clusterIP: {{ quote . }}
  {{- end }}
  selector: {{- include "condgate.serverLabels" . | nindent 4 }}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: http, port: 8080, targetPort: http}
    - {name: ops, port: 9464, targetPort: ops}
{{- if .Values.admin.tokenSecret }}
---
# Reaches pods that are not ready, since an empty store gets its first policy here.
apiVersion: v1
kind: Service
metadata: {name: {{ $name }}-admin}
spec:
  publishNotReadyAddresses: true
  selector: {{- include "condgate.serverLabels" . | nindent 4 }}
  ports: [{name: admin, port: 8443, targetPort: admin}]
{{- end }}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: {{ $name }}}
spec:
  podSelector:
    matchLabels: {{- include "condgate.serverLabels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- with .Values.networkPolicy.decisionsFrom }}
    - {from: {{ toJson . }}, ports: [{port: 50051}, {port: 8080}]}
    {{- end }}
    {{- with .Values.networkPolicy.adminFrom }}
    - {from: {{ toJson . }}, ports: [{port: 8443}]}
    {{- end }}
    {{- with .Values.networkPolicy.opsFrom }}
    - {from: {{ toJson . }}, ports: [{port: 9464}]}
    {{- end }}
{{- end }}
{{- end }}
