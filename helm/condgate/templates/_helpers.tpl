{{- define "condgate.name" -}}
{{ ternary .Release.Name (printf "%s-condgate" .Release.Name) (contains "condgate" .Release.Name) | trunc 50 | trimSuffix "-" }}
{{- end }}

{{- define "condgate.labels" -}}
app.kubernetes.io/name: condgate
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "condgate.serverLabels" -}}
{{ include "condgate.labels" . }}
app.kubernetes.io/component: server
{{- end }}

{{- define "condgate.pod" -}}
automountServiceAccountToken: false
# Service links would set CONDGATE_* variables of their own.
enableServiceLinks: false
imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
securityContext: {runAsNonRoot: true, runAsUser: 65532, runAsGroup: 65532, fsGroup: 65532, seccompProfile: {type: RuntimeDefault}}
{{- end }}

{{- define "condgate.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
resources: {{ toJson .Values.resources }}
securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
env:
  - {name: CONDGATE_LOG_FORMAT, value: json}
  {{- range $name, $value := .Values.env }}
  - {name: {{ quote $name }}, value: {{ quote $value }}}
  {{- end }}
  {{- if eq .Values.store.type "nats" }}
  {{- with .Values.store.nats }}
  - {name: CONDGATE_STORE, value: {{ required "store.nats.url is required" .url | quote }}}
  {{- if .credentialsSecret }}
  - {name: CONDGATE_NATS_CREDS, value: /etc/condgate/nats/nats.creds}
  {{- end }}
  {{- if .caSecret }}
  - {name: CONDGATE_NATS_CA, value: /etc/condgate/nats-ca/ca.crt}
  {{- end }}
  {{- end }}
  {{- end }}
{{- end }}

{{/* Takes a list of (name, kind, source), and gives the volumes and mounts of those with a source. */}}
{{- define "condgate.mounts" -}}
{{- $volumes := list }}
{{- $mounts := list }}
{{- range . }}
{{- $name := index . 0 }}
{{- $kind := index . 1 }}
{{- with index . 2 }}
{{- $key := get (dict "secret" "secretName" "configMap" "name" "persistentVolumeClaim" "claimName") $kind }}
{{- $volumes = append $volumes (dict "name" $name $kind (dict $key .)) }}
{{- $mounts = append $mounts (dict "name" $name "mountPath" (printf "/etc/condgate/%s" $name) "readOnly" (ne $name "store")) }}
{{- end }}
{{- end }}
{{- toJson (dict "volumes" $volumes "mounts" $mounts) }}
{{- end }}
