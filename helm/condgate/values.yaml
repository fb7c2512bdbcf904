# Build the image from the Dockerfile and push it where the cluster can pull it.
image:
  repository: condgate
  tag: "" # default: the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []
replicas: 1

# Reloaded in place, without a rollout. With no policies and no store, pods refuse to start.
policies:
  files: {} # file name to JSON text: --set-file 'policies.files.tenant\.json=export.json'
  existingConfigMap: ""

# The gateway configuration, inline. A change to it rolls the pods.
gateway: {}

store:
  type: none # none, embedded (one replica, on a volume) or nats
  embedded:
    size: 1Gi
    storageClass: ""
  nats:
    url: "" # nats://host:4222[,host:4222][/bucket], without a password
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
  serviceAccountName: ""
  extraArgs: []

extraArgs: []
env: {} # such as OTEL_EXPORTER_OTLP_ENDPOINT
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
  maxUnavailable: 1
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
