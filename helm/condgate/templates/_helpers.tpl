{{- define "condgate.name" -}}
{{ .Values.fullnameOverride | default (ternary .Release.Name (printf "%s-condgate" .Release.Name) (contains "condgate" .Release.Name)) | trunc 50 | trimSuffix "-" }}
{{- end }}

{{- define "condgate.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (ternary (include "condgate.name" .) "" .Values.serviceAccount.create) }}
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
affinity: {{ toJson .Values.affinity }}
topologySpreadConstraints: {{ toJson .Values.topologySpreadConstraints }}
{{- with .Values.priorityClassName }}
priorityClassName: {{ quote . }}
{{- end }}
securityContext: {{ toJson .Values.podSecurityContext }}
{{- end }}

{{- define "condgate.containerSecurity" -}}
{readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
{{- end }}

{{- define "condgate.container" -}}
{{- $image := .Values.image -}}
image: {{ ternary (printf "%s:%s" $image.repository ($image.tag | default .Chart.AppVersion)) (printf "%s@%s" $image.repository $image.digest) (empty $image.digest) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
resources: {{ toJson .Values.resources }}
envFrom: {{ toJson .Values.envFrom }}
env:
  - {name: CONDGATE_LOG_FORMAT, value: json}
  {{- range $name, $value := .Values.env }}
  - {{ merge (dict "name" $name) (ternary $value (dict "value" $value) (kindIs "map" $value)) | toJson }}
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
