# Prometheus alert rules. docs/operation.md says what to do about each.
# They expect a scrape job named "inspnest", of the service's health port. alerts.test.yml tests them.
groups:
  - name: inspnest
    rules:
      - alert: InspnestDown
        expr: up{job="inspnest"} == 0 or absent(up{job="inspnest"})
        for: 1m
        labels: {severity: page}
        annotations: {summary: The service does not answer}
      - alert: InspnestUnhealthy
        expr: inspnest_healthy == 0
        for: 30s
        labels: {severity: page}
        annotations: {summary: "The store cannot be written, or the service has hung"}
      - alert: InspnestNoWorkers
        expr: inspnest_workers_warm == 0
        for: 3m
        labels: {severity: page}
        annotations: {summary: No worker can take runs}
      - alert: InspnestQueueFull
        expr: inspnest_queue_length > 0.8 * inspnest_queue_limit
        labels: {severity: page}
        annotations: {summary: Triggers will soon be rejected}
      - alert: InspnestBehind
        expr: inspnest_queue_oldest_seconds > 300
        labels: {severity: ticket}
        annotations: {summary: A trigger has waited for five minutes}
      - alert: InspnestQueueGrowing
        expr: inspnest_queue_growth >= 10
        for: 3m
        labels: {severity: ticket}
        annotations: {summary: Triggers come faster than they are answered}
      - alert: InspnestWorkersDying
        expr: increase(inspnest_workers_lost_total[15m]) > 3
        labels: {severity: ticket}
        annotations: {summary: Workers keep dying or hanging}
      - alert: InspnestStaleData
        expr: inspnest_data_age_seconds > 60
        for: 1m
        labels: {severity: page}
        annotations: {summary: "No frames come from {{ $labels.detector }}"}
      - alert: InspnestUnreadableFrames
        expr: inspnest_data_faults > 0
        for: 1m
        labels: {severity: ticket}
        annotations: {summary: "Frames of {{ $labels.detector }} cannot be read"}
      - alert: InspnestAlertFeedDown
        expr: inspnest_alerts_connected == 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: The Kafka broker cannot be read}
      - alert: InspnestAlertFeedSilent
        expr: inspnest_alerts_age_seconds > 7200
        labels: {severity: ticket}
        annotations: {summary: No alert has come for two hours}
      - alert: InspnestPostsFailing
        expr: inspnest_gracedb_failing > 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: Verdicts do not reach GraceDB}
      - alert: InspnestPostsRefused
        expr: increase(inspnest_gracedb_refused_total[15m]) > 0
        labels: {severity: ticket}
        annotations: {summary: GraceDB refused a verdict for good}
      - alert: InspnestNoBackground
        expr: inspnest_background_fault == 1
        for: 1m
        labels: {severity: ticket}
        annotations: {summary: "The background or the noise model cannot be used, so verdicts have no FAR"}
      - alert: InspnestFailures
        expr: increase(inspnest_results_total{verdict="failed"}[15m]) > 2
        labels: {severity: ticket}
        annotations: {summary: Triggers are failing}
      - alert: InspnestTriggersRefused
        expr: increase(inspnest_triggers_total{status=~"rejected|revised"}[15m]) > 0
        labels: {severity: ticket}
        annotations: {summary: "Triggers were {{ $labels.status }}, and not analysed"}
