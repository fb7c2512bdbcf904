{{/*
For an app's own chart, which has this one as a dependency and sets `condgate.sidecar.enabled`:

  initContainers: {{- include "condgate.sidecar" .Subcharts.condgate | nindent 8 }}
  volumes: {{- include "condgate.sidecarVolumes" .Subcharts.condgate | nindent 8 }}

It is a native sidecar, so it is ready before the app starts and stops after it. That needs Kubernetes 1.29.
*/}}
{{- define "condgate.sidecar" -}}
{{- $sidecar := .Values.sidecar }}
{{- if not $sidecar.enabled }}
{{- fail "the template condgate.sidecar needs sidecar.enabled, and the context .Subcharts.condgate" }}
{{- end -}}
- name: condgate
  restartPolicy: Always
  {{- include "condgate.container" . | nindent 2 }}
  # The pod is the app's, so the container brings what Pod Security `restricted` asks of it.
  securityContext: {{ merge (include "condgate.containerSecurity" . | fromYaml) (pick .Values.podSecurityContext "runAsNonRoot" "runAsUser" "runAsGroup" "seccompProfile") | toJson }}
  volumeMounts: {{ (include "condgate.serverMounts" . | fromJson).mounts | toJson }}
  args:
    - serve
    - --grpc=127.0.0.1:{{ int $sidecar.grpcPort }}
    - --http=127.0.0.1:{{ int $sidecar.httpPort }}
    - --ops=0.0.0.0:{{ int $sidecar.opsPort }}
    {{- if eq .Values.store.type "nats" }}
    - --read-only
    {{- end }}
    {{- include "condgate.serverArgs" . | indent 4 }}
  ports: [{name: condgate-ops, containerPort: {{ int $sidecar.opsPort }}}]
  startupProbe: {httpGet: {path: /readyz, port: {{ int $sidecar.opsPort }}}, periodSeconds: 1, failureThreshold: 300}
  readinessProbe: {httpGet: {path: /readyz, port: {{ int $sidecar.opsPort }}}, periodSeconds: 2}
  livenessProbe: {httpGet: {path: /healthz, port: {{ int $sidecar.opsPort }}}}
{{- end }}

{{- define "condgate.sidecarVolumes" -}}
{{- range (include "condgate.serverMounts" . | fromJson).volumes }}
- {{ toJson . }}
{{- end }}
{{- end }}
