{{- $name := include "condgate.name" . }}
{{- $policies := include "condgate.policiesConfigMap" . }}
{{- if and $policies (not .Values.policies.existingConfigMap) }}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: {{ $policies }}}
data: {{ toJson .Values.policies.files }}
{{- end }}
{{- with .Values.directory.files }}
---
# A Secret, since a directory is personal data.
apiVersion: v1
kind: Secret
metadata: {name: {{ $name }}-directory}
data:
  {{- range $file, $text := . }}
  {{ quote $file }}: {{ b64enc $text | quote }}
  {{- end }}
{{- end }}
{{- with .Values.gateway }}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: {{ $name }}-gateway}
data: {gateway.json: {{ toJson . | toJson }}}
{{- end }}
{{- with .Values.callers }}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: {{ $name }}-callers}
data: {callers.json: {{ dict "callers" . | toJson | toJson }}}
{{- end }}
