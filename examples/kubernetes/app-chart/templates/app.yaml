apiVersion: apps/v1
kind: Deployment
metadata: {name: {{ .Release.Name }}}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {app: {{ .Release.Name }}}
  template:
    metadata:
      labels: {app: {{ .Release.Name }}}
    spec:
      initContainers: {{- include "condgate.sidecar" .Subcharts.condgate | nindent 8 }}
      containers:
        - name: app
          image: {{ .Values.image | quote }}
          args: {{ toJson .Values.args }}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
      volumes: {{- include "condgate.sidecarVolumes" .Subcharts.condgate | nindent 8 }}
