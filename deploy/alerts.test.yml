# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a quiet night, with alerts that are no triggers of ours and a post that fails once
    interval: 1m
    input_series:
      - {series: 'up{job="inspnest"}', values: 1x10}
      - {series: inspnest_healthy, values: 1x10}
      - {series: inspnest_workers_warm, values: 2x10}
      - {series: inspnest_queue_length, values: 0 30 0x8}
      - {series: inspnest_queue_growth, values: 0 30 -30 0x7}
      - {series: inspnest_queue_limit, values: 5000x10}
      - {series: 'inspnest_data_age_seconds{detector="H1"}', values: 1x10}
      - {series: inspnest_alerts_connected, values: 1x8 0 1}
      - {series: inspnest_gracedb_failing, values: 0x8 1 0}
      - {series: inspnest_background_fault, values: 0x8 1 0}
      - {series: 'inspnest_triggers_total{status="skipped"}', values: 0+50x10}
      - {series: 'inspnest_triggers_total{status="duplicate"}', values: 0+5x10}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[10m])', eval_time: 10m, exp_samples: []}
  - name: a bad one
    interval: 1m
    input_series:
      - {series: 'up{job="inspnest"}', values: 0x10}
      - {series: inspnest_healthy, values: 0x10}
      - {series: inspnest_workers_warm, values: 0x10}
      - {series: inspnest_workers_lost_total, values: 0+1x10}
      - {series: inspnest_queue_length, values: 0+500x10}
      - {series: inspnest_queue_growth, values: 500x10}
      - {series: inspnest_queue_limit, values: 5000x10}
      - {series: inspnest_queue_oldest_seconds, values: 0+60x10}
      - {series: 'inspnest_data_age_seconds{detector="H1"}', values: 0+60x10}
      - {series: 'inspnest_data_faults{detector="H1"}', values: 1x10}
      - {series: inspnest_alerts_connected, values: 0x10}
      - {series: inspnest_alerts_age_seconds, values: 7000+60x10}
      - {series: inspnest_gracedb_failing, values: 1x10}
      - {series: inspnest_background_fault, values: 1x10}
      - {series: inspnest_gracedb_refused_total, values: 0x5 1x4}
      - {series: 'inspnest_results_total{verdict="failed"}', values: 0+1x10}
      - {series: 'inspnest_triggers_total{status="rejected"}', values: 0x5 1x4}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))  # every rule
        eval_time: 10m
        exp_samples: [{labels: "{}", value: 16}]
