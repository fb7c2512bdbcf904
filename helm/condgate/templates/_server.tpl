{{/* What the server's own Deployment and the sidecar have in common. */}}

{{/* Fails on values with which no pod would start. */}}
{{- define "condgate.checkValues" -}}
{{- $v := .Values }}
{{- if and (eq $v.store.type "embedded") (or (gt (int $v.replicas) 1) $v.autoscaling.enabled) }}
{{- fail "an embedded store serves one replica; use store.type=nats for more" }}
{{- end }}
{{- if and $v.admin.tokenSecret (not $v.tls.secret) (not $v.admin.allowPlaintext) }}
{{- fail "the admin listener needs tls.secret, or admin.allowPlaintext" }}
{{- end }}
{{- if and $v.tls.mutual (not $v.tls.secret) }}
{{- fail "tls.mutual needs tls.secret" }}
{{- end }}
{{- if and $v.policies.volume (or $v.policies.existingConfigMap $v.policies.files) }}
{{- fail "give policies.volume, or policies.files or policies.existingConfigMap, not both" }}
{{- end }}
{{- if gt (len (compact (list $v.directory.files $v.directory.existingSecret $v.directory.volume))) 1 }}
{{- fail "give only one of directory.files, directory.existingSecret and directory.volume" }}
{{- end }}
{{- $givenByHand := or (include "condgate.allowsEmpty" .) (regexMatch "--policies|--store|--allow-empty" (toJson $v.extraArgs)) (regexMatch "CONDGATE_(POLICIES|STORE|ALLOW_EMPTY)" (toJson $v.env)) $v.envFrom }}
{{- if not (or (ne $v.store.type "none") $v.policies.files $v.policies.existingConfigMap $v.policies.volume $givenByHand) }}
{{- fail "there are no policies, so no pod would start; set policies.files, policies.existingConfigMap, policies.volume or store.type" }}
{{- end }}
{{- range $file, $text := $v.policies.files }}
{{- if regexMatch "[\\x00\\x{FFFD}]" $text }}
{{- fail (printf "%s is not UTF-8, so Helm would damage it; convert it with `condgate bundle`, or use policies.existingConfigMap" $file) }}
{{- end }}
{{- end }}
{{- if gt (len (join "" (values $v.policies.files))) 1048576 }}
{{- fail "policies.files is over the 1 MiB of a ConfigMap; shrink it with `condgate bundle`, or use policies.volume" }}
{{- end }}
{{- if gt (len (join "" (values $v.directory.files))) 1048576 }}
{{- fail "directory.files is over the 1 MiB of a Secret; use directory.volume, or a store" }}
{{- end }}
{{- if $v.sidecar.enabled }}
{{- if or (eq $v.store.type "embedded") $v.admin.tokenSecret }}
{{- fail "a sidecar only reads, so it has no embedded store and no admin listener; use store.type=nats and `condgate publish`" }}
{{- end }}
{{- if ne (len (uniq (list (int $v.sidecar.grpcPort) (int $v.sidecar.httpPort) (int $v.sidecar.opsPort)))) 3 }}
{{- fail "sidecar.grpcPort, sidecar.httpPort and sidecar.opsPort must differ" }}
{{- end }}
{{- if $v.image.pullSecrets }}
{{- fail "a sidecar runs in your pods, so give them the imagePullSecrets" }}
{{- end }}
{{- if or $v.autoscaling.enabled $v.podDisruptionBudget.enabled $v.networkPolicy.enabled $v.monitoring.serviceMonitor }}
{{- fail "a sidecar runs in your pods, so autoscaling, podDisruptionBudget, networkPolicy and monitoring.serviceMonitor belong in your chart" }}
{{- end }}
{{- end }}
{{- end }}

{{- define "condgate.allowsEmpty" -}}
{{- $v := .Values }}
{{- if or (regexMatch `--allow-empty"|--allow(=|",")([a-z-]+,)*empty[,"]` (toJson $v.extraArgs)) (hasKey $v.env "CONDGATE_ALLOW_EMPTY") (has "empty" (splitList "," (toString (get $v.env "CONDGATE_ALLOW")))) -}}
true
{{- end }}
{{- end }}

{{/* The name of the ConfigMap with the policies, if there is one. */}}
{{- define "condgate.policiesConfigMap" -}}
{{- $v := .Values }}
{{- $isEmptyOnPurpose := and (eq $v.store.type "none") (not $v.policies.volume) (include "condgate.allowsEmpty" .) }}
{{- if $v.policies.existingConfigMap }}
{{- $v.policies.existingConfigMap }}
{{- else if or $v.policies.files $isEmptyOnPurpose }}
{{- include "condgate.name" . }}-policies
{{- end }}
{{- end }}

{{/* JSON with the server's `volumes` and `mounts`. A sidecar's names get a prefix, to differ from the app's. */}}
{{- define "condgate.serverMounts" -}}
{{- $v := .Values }}
{{- $name := include "condgate.name" . }}
{{- $mounted := include "condgate.mounts" (list
  (list "policies" "configMap" (include "condgate.policiesConfigMap" .))
  (list "directory" "secret" (ternary $v.directory.existingSecret (printf "%s-directory" $name) (empty $v.directory.files)))
  (list "gateway" "configMap" (ternary "" (printf "%s-gateway" $name) (empty $v.gateway)))
  (list "callers" "configMap" (ternary "" (printf "%s-callers" $name) (empty $v.callers)))
  (list "store" "persistentVolumeClaim" (ternary $name "" (eq $v.store.type "embedded")))
  (list "tls" "secret" $v.tls.secret)
  (list "admin" "secret" $v.admin.tokenSecret)
  (list "nats" "secret" $v.store.nats.credentialsSecret)
  (list "nats-ca" "secret" $v.store.nats.caSecret)) | fromJson }}
{{- $prefix := ternary "condgate-" "" $v.sidecar.enabled }}
{{- range concat $mounted.volumes $mounted.mounts }}
{{- $_ := set . "name" (print $prefix .name) }}
{{- end }}
{{- $volumes := concat $mounted.volumes $v.extraVolumes }}
{{- $mounts := concat $mounted.mounts $v.extraVolumeMounts }}
{{- range $part := list "policies" "directory" }}
{{- with (get $v $part).volume }}
{{- $volumes = append $volumes (merge (dict "name" (print $prefix $part)) .) }}
{{- $mounts = append $mounts (dict "name" (print $prefix $part) "mountPath" (print "/etc/condgate/" $part) "readOnly" true) }}
{{- end }}
{{- end }}
{{- toJson (dict "volumes" ($volumes | default list) "mounts" ($mounts | default list)) }}
{{- end }}

{{/* The arguments of `serve`, apart from where it listens. */}}
{{- define "condgate.serverArgs" -}}
{{- $v := .Values }}
{{- if or (include "condgate.policiesConfigMap" .) $v.policies.volume }}
- --policies=/etc/condgate/policies
{{- end }}
{{- if or $v.directory.files $v.directory.existingSecret $v.directory.volume }}
- --directory=/etc/condgate/directory
{{- end }}
{{- if $v.directory.closed }}
- --closed-directory
{{- end }}
{{- if $v.gateway }}
- --gateway=/etc/condgate/gateway/gateway.json
{{- end }}
{{- if $v.callers }}
- --callers=/etc/condgate/callers/callers.json
{{- end }}
{{- if eq $v.store.type "embedded" }}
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
{{- end }}
