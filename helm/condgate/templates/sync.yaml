{{- if .Values.sync.enabled }}
{{- $sync := .Values.sync }}
{{- if ne .Values.store.type "nats" }}
{{- fail "sync runs in a pod of its own, so it needs store.type=nats" }}
{{- end }}
{{- $mounted := include "condgate.mounts" (list
  (list "sync" "secret" $sync.clientSecret)
  (list "nats" "secret" .Values.store.nats.credentialsSecret)
  (list "nats-ca" "secret" .Values.store.nats.caSecret)) | fromJson }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "condgate.name" . }}-sync
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- include "condgate.labels" . | nindent 6 }}
      app.kubernetes.io/component: sync
  template:
    metadata:
      {{- $labels := dict "app.kubernetes.io/component" "sync" "azure.workload.identity/use" (empty $sync.clientSecret | toString) }}
      labels: {{ merge $labels (include "condgate.labels" . | fromYaml) .Values.podLabels | toJson }}
    spec:
      {{- include "condgate.pod" . | nindent 6 }}
      {{- with $sync.serviceAccountName | default (include "condgate.serviceAccount" .) }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      volumes: {{ concat $mounted.volumes .Values.extraVolumes | default list | toJson }}
      containers:
        - name: sync
          {{- include "condgate.container" . | nindent 10 }}
          securityContext: {{ include "condgate.containerSecurity" . }}
          volumeMounts: {{ concat $mounted.mounts .Values.extraVolumeMounts | default list | toJson }}
          args:
            - sync
            - {{ required "sync.tenantId is required" $sync.tenantId | printf "--tenant=%s" | quote }}
            - {{ required "sync.clientId is required" $sync.clientId | printf "--client-id=%s" | quote }}
            - --interval={{ int $sync.intervalSeconds }}
            {{- if $sync.clientSecret }}
            - --client-secret-file=/etc/condgate/sync/clientSecret
            {{- end }}
            {{- if $sync.memberships }}
            - --memberships
            {{- end }}
            {{- if $sync.riskyUsers }}
            - --risky-users
            {{- end }}
            {{- if $sync.revokedSessions }}
            - --revoked-sessions
            {{- end }}
            {{- range $sync.extraArgs }}
            - {{ quote . }}
            {{- end }}
{{- end }}
