{{- $name := include "condgate.name" . }}
{{- $v := .Values }}
{{- $embedded := eq $v.store.type "embedded" }}
{{- if and $embedded (or (gt (int $v.replicas) 1) $v.autoscaling.enabled) }}
{{- fail "an embedded store serves one replica; use store.type=nats for more" }}
{{- end }}
{{- if and $v.admin.tokenSecret (not $v.tls.secret) (not $v.admin.allowPlaintext) }}
{{- fail "the admin listener needs tls.secret, or admin.allowPlaintext" }}
{{- end }}
{{- if and $v.tls.mutual (not $v.tls.secret) }}
{{- fail "tls.mutual needs tls.secret" }}
{{- end }}
{{- $policies := $v.policies.existingConfigMap | default (ternary "" (printf "%s-policies" $name) (empty $v.policies.files)) }}
{{- if and $policies $v.policies.volume }}
{{- fail "give policies.volume, or policies.files or policies.existingConfigMap, not both" }}
{{- end }}
{{- $allowsEmpty := or (regexMatch `--allow-empty"|--allow(=|",")([a-z-]+,)*empty[,"]` (toJson $v.extraArgs)) (hasKey $v.env "CONDGATE_ALLOW_EMPTY") (has "empty" (splitList "," (toString (get $v.env "CONDGATE_ALLOW")))) }}
{{- $givenByHand := or $allowsEmpty (regexMatch "--policies|--store|--allow-empty" (toJson $v.extraArgs)) (regexMatch "CONDGATE_(POLICIES|STORE|ALLOW_EMPTY)" (toJson $v.env)) $v.envFrom }}
{{- if and (eq $v.store.type "none") (not $policies) (not $v.policies.volume) }}
{{- if not $givenByHand }}
{{- fail "there are no policies, so no pod would start; set policies.files, policies.existingConfigMap, policies.volume or store.type" }}
{{- else if $allowsEmpty }}
{{- $policies = printf "%s-policies" $name }}
{{- end }}
{{- end }}
{{- range $file, $text := $v.policies.files }}
{{- if regexMatch "[\\x00\\x{FFFD}]" $text }}
{{- fail (printf "%s is not UTF-8, so Helm would damage it; convert it with `condgate bundle`, or use policies.existingConfigMap" $file) }}
{{- end }}
{{- end }}
{{- if gt (len (join "" (values $v.policies.files))) 1048576 }}
{{- fail "policies.files is over the 1 MiB of a ConfigMap; shrink it with `condgate bundle`, or use policies.volume" }}
{{- end }}
{{- $mounted := include "condgate.mounts" (list
  (list "policies" "configMap" $policies)
  (list "gateway" "configMap" (ternary "" (printf "%s-gateway" $name) (empty $v.gateway)))
  (list "store" "persistentVolumeClaim" (ternary $name "" $embedded))
  (list "tls" "secret" $v.tls.secret)
  (list "admin" "secret" $v.admin.tokenSecret)
  (list "nats" "secret" $v.store.nats.credentialsSecret)
  (list "nats-ca" "secret" $v.store.nats.caSecret)) | fromJson }}
{{- $volumes := concat $mounted.volumes $v.extraVolumes }}
{{- $mounts := concat $mounted.mounts $v.extraVolumeMounts }}
{{- with $v.policies.volume }}
{{- $volumes = append $volumes (merge (dict "name" "policies") .) }}
{{- $mounts = append $mounts (dict "name" "policies" "mountPath" "/etc/condgate/policies" "readOnly" true) }}
{{- end }}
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
      volumes: {{ $volumes | default list | toJson }}
      containers:
        - name: condgate
          {{- include "condgate.container" . | nindent 10 }}
          volumeMounts: {{ $mounts | default list | toJson }}
          args:
            - serve
            - --grpc=0.0.0.0:50051
            - --http=0.0.0.0:8080
            - --ops=0.0.0.0:9464
            - --drain-delay=5
            {{- if or $policies $v.policies.volume }}
            - --policies=/etc/condgate/policies
            {{- end }}
            {{- if $v.gateway }}
            - --gateway=/etc/condgate/gateway/gateway.json
            {{- end }}
            {{- if $embedded }}
            - --store=/etc/condgate/store/condgate.redb
            # The chart makes the volume, so it starts empty, and its path cannot be mistyped.
            - --allow-new-store
            {{- end }}
            {{- with $v.store.nats.maxStalenessSeconds }}
            - --max-staleness={{ int . }}
            {{- end }}
            {{- if $v.tls.secret }}
            - --tls-cert=/etc/condgate/tls/tls.crt
            - --tls-key=/etc/condgate/tls/tls.key
            - --tls-listeners=grpc,http,admin
            {{- end }}
            {{- if $v.tls.mutual }}
            - --tls-client-ca=/etc/condgate/tls/ca.crt
            {{- end }}
            {{- if $v.admin.tokenSecret }}
            - --admin=0.0.0.0:8443
            - --admin-token-file=/etc/condgate/admin/token
            {{- end }}
            {{- if $v.admin.allowPlaintext }}
            - --admin-allow-plaintext
            {{- end }}
            {{- range $v.extraArgs }}
            - {{ quote . }}
            {{- end }}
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
{{- if and $policies (not $v.policies.existingConfigMap) }}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: {{ $policies }}}
data: {{ toJson $v.policies.files }}
{{- end }}
{{- if $v.serviceAccount.create }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "condgate.serviceAccount" . | quote }}
  annotations: {{ toJson $v.serviceAccount.annotations }}
{{- end }}
{{- with $v.gateway }}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: {{ $name }}-gateway}
data: {gateway.json: {{ toJson . | toJson }}}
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
