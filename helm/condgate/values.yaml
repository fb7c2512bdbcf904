# Build the image from the Dockerfile and push it where the cluster can pull it.
image:
  repository: condgate
  tag: "" # default: the chart's appVersion
  digest: "" # sha256:..., in place of the tag
  pullPolicy: IfNotPresent
  pullSecrets: []
replicas: 1
fullnameOverride: ""
enabled: true # for a parent chart's `condition`

# Reloaded in place, without a rollout. Give one of these, or a store.
# `condgate bundle` turns any export into one small UTF-8 file.
policies:
  files: {} # file name to JSON text: --set-file 'policies.files.tenant\.json=export.json'
  existingConfigMap: ""
  volume: {} # any volume source, for more than the 1 MiB of a ConfigMap

# Users and devices, reloaded in place too. Give at most one of the first three.
directory:
  files: {} # file name to text, kept in a Secret
  existingSecret: ""
  volume: {} # any volume source, for more than 1 MiB
  closed: false # a user whom the directory lacks has unknown memberships, and not none

# The gateway configuration, inline. Reloaded in place too.
gateway: {}

# Who may ask: [{name, keySha256 or certificate, apps, explain}]. With none, whoever reaches the port may.
callers: []

# Makes no Deployment or Service. Your own chart includes the sidecar, as examples/kubernetes/app-chart does.
sidecar:
  enabled: false
  grpcPort: 50051 # on loopback
  httpPort: 8080 # on loopback; change it if your app has that port
  opsPort: 9464

store:
  type: none # none, embedded (one replica, on a volume) or nats
  embedded:
    size: 1Gi
    storageClass: ""
  nats:
    url: "" # nats://host:4222[,host:4222][/bucket], without a password. It counts only with type: nats
    credentialsSecret: "" # key: nats.creds
    caSecret: "" # key: ca.crt
    maxStalenessSeconds: 0 # 0: decide from memory however long NATS is away

admin:
  tokenSecret: "" # key: token. Naming it switches the admin listener on
  allowPlaintext: false # for a service mesh that encrypts

tls:
  secret: "" # keys: tls.crt and tls.key. The operations port stays plain, for probes
  mutual: false # requires client certificates from the Secret's ca.crt

# Copies a tenant into NATS, as a workload of its own.
sync:
  enabled: false
  tenantId: ""
  clientId: ""
  clientSecret: "" # a Secret with the key clientSecret; empty for workload identity
  intervalSeconds: 300
  memberships: false
  riskyUsers: false
  revokedSessions: false
  serviceAccountName: "" # default: the one below
  extraArgs: []

extraArgs: []
# These four go to the server and to the sync.
env: {} # name to text, or to {valueFrom: ...}
envFrom: []
extraVolumes: [] # for --invariants, jwksFile or countryDatabase
extraVolumeMounts: []

serviceAccount:
  create: false
  name: "" # default: the release's name if it is created
  annotations: {} # such as azure.workload.identity/client-id
service:
  type: ClusterIP
  clusterIP: "" # None lets a gRPC client balance over the pods
  annotations: {}
# On OpenShift, set runAsUser, runAsGroup and fsGroup to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
podLabels: {}
priorityClassName: ""
affinity: {}
topologySpreadConstraints: []
podAnnotations: {}
nodeSelector: {}
tolerations: []
resources:
  requests: {cpu: 100m, memory: 128Mi}
  limits: {memory: 1Gi}

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  targetCPUUtilizationPercentage: 70
podDisruptionBudget:
  enabled: false
  maxUnavailable: 1 # or a share, such as 25%
# Each list holds NetworkPolicy peers. A port with an empty list is closed.
networkPolicy:
  enabled: false
  decisionsFrom: [{podSelector: {}}]
  adminFrom: []
  opsFrom: [{namespaceSelector: {}}]
monitoring:
  serviceMonitor: false
  prometheusRule: false
  dashboard: false # a ConfigMap for Grafana's sidecar
  labels: {}
