{{- $name := include "condgate.name" . }}
{{- if .Values.monitoring.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {name: {{ $name }}, labels: {{ toJson .Values.monitoring.labels }}}
spec:
  selector:
    matchLabels: {{- include "condgate.serverLabels" . | nindent 6 }}
  endpoints: [{port: ops, path: /metrics}]
{{- end }}
{{- if .Values.monitoring.prometheusRule }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {name: {{ $name }}, labels: {{ toJson .Values.monitoring.labels }}}
spec: {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: {{ $name }}-dashboard, labels: {grafana_dashboard: "1"}}
data: {condgate.json: {{ .Files.Get "files/dashboard.json" | toJson }}}
{{- end }}
