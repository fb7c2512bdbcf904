groups:
  - name: condgate
    rules:
      - alert: CondgateNotReady
        expr: condgate_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "A replica is not deciding"}
      - alert: CondgateReloadFailing
        expr: condgate_reload_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A reload was refused, so an old set is still live; see GetStatus"}
      - alert: CondgateInvariantBroken
        expr: condgate_invariants_broken == 1
        labels: {severity: warning}
        annotations: {summary: "A change of the directory has broken an invariant; see GetStatus"}
      - alert: CondgateRevisionsDiffer
        expr: count by (namespace, job) (count by (namespace, job, revision) (condgate_revision_info)) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Replicas hold different policy sets"}
      - alert: CondgateStaleData
        expr: condgate_directory_age_seconds > 120
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "A replica cannot reach NATS, or refuses what it holds"}
      - alert: CondgateSyncOverdue
        expr: condgate_sync_overdue_seconds > 3600
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The tenant has not been synced, so deletions and new policies are missed"}
      - alert: CondgateShedding
        expr: rate(condgate_shed_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Calls are refused at a limit"}
      - alert: CondgateMostlyBlocking
        expr: sum by (namespace, job) (rate(condgate_decisions_total{outcome="block"}[5m])) / sum by (namespace, job) (rate(condgate_decisions_total[5m])) > 0.5
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "Most sign-ins are blocked, which may be a lockout"}
      - alert: CondgateDecisionLogDropping
        expr: rate(condgate_decision_log_dropped_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The decision log's sink is not keeping up"}
