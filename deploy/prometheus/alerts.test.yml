# promtool test rules alerts.test.yml
rule_files: [alerts.yml]

tests:
  - name: a first start and a trace of shedding raise nothing
    interval: 1m
    input_series:
      - { series: 'up{job="beampick", instance="a"}', values: 1x30 }
      - { series: 'beampick_ready{job="beampick", instance="a"}', values: 0 0 1x28 }
      - { series: 'beampick_solves_total{algorithm="search", status="completed"}', values: 0+1000x30 }
      - { series: 'beampick_solves_total{algorithm="search", status="timeout"}', values: 0+100x30 }
      - { series: 'beampick_solves_total{algorithm="search", status="failed"}', values: 0x30 }
      - { series: 'beampick_shed_total{reason="queue_full"}', values: 0+1x30 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 30m, exp_samples: [] }

  - name: one replica is lost, and later the other
    interval: 1m
    input_series:
      - { series: 'up{job="beampick", instance="a"}', values: 0x20 }
      - { series: 'beampick_ready{job="beampick", instance="b"}', values: 1x10 0x10 }
    alert_rule_test:
      - { alertname: BeampickUnavailable, eval_time: 10m, exp_alerts: [] }
      - alertname: BeampickReplicaDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: beampick, instance: a }
            exp_annotations: { summary: a is unreachable or not ready. }
      - alertname: BeampickUnavailable
        eval_time: 14m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: No replica is ready. }

  - name: a stopped container leaves the DNS, and comes back at another address
    interval: 1m
    input_series:
      - { series: 'beampick_ready{job="beampick", instance="a"}', values: 1x200 }
      - { series: 'beampick_ready{job="beampick", instance="b"}', values: 1x10 stale }
      - { series: 'beampick_ready{job="beampick", instance="c"}', values: _x180 1x20 }
    alert_rule_test:
      - { alertname: BeampickReplicaDown, eval_time: 14m, exp_alerts: [] }
      - &one_is_missing
        alertname: BeampickReplicaDown
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The number of ready replicas has fallen by 1. }
      - { <<: *one_is_missing, eval_time: 179m }
      - { alertname: BeampickReplicaDown, eval_time: 182m, exp_alerts: [] }

  - name: the only container stops
    interval: 1m
    input_series:
      - { series: 'beampick_ready{job="beampick", instance="a"}', values: 1x10 stale }
    alert_rule_test: [*one_is_missing]

  - name: a container crashes again and again, in and out of the DNS
    interval: 1m
    input_series:
      - { series: 'beampick_ready{job="beampick", instance="a"}', values: 1x20 }
      - { series: 'beampick_ready{job="beampick", instance="b"}', values: 1x10 stale 0 stale 0 stale 0 stale }
    alert_rule_test: [*one_is_missing]

  - name: a replacement that overlaps the old container raises nothing
    interval: 1m
    input_series:
      - { series: 'beampick_ready{job="beampick", instance="a"}', values: 1x12 stale }
      - { series: 'beampick_ready{job="beampick", instance="b"}', values: _x10 1x20 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 30m, exp_samples: [] }

  - name: overload
    interval: 1m
    input_series:
      - { series: 'beampick_solves_total{status="completed"}', values: 0+240x20 }
      - { series: 'beampick_solves_total{status="timeout"}', values: 0+240x20 }
      - { series: 'beampick_shed_total{reason="queue_full"}', values: 0+120x20 }
    alert_rule_test:
      - alertname: BeampickShedding
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 20% of the work is refused. Add replicas. }
      - alertname: BeampickDeadlinesCutSolves
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: info }
            exp_annotations: { summary: "50% of the solves end at their deadline, with a hurried answer." }

  - name: a single fault is reported, and later forgotten
    interval: 1m
    input_series:
      - { series: 'beampick_solves_total{algorithm="pdd", status="failed"}', values: 0x4 1x30 }
      - { series: 'beampick_requests_total{instance="a", route="/v1/solve", status="500"}', values: _x5 1x30 }
    alert_rule_test:
      - alertname: BeampickSolverFailures
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, algorithm: pdd }
            exp_annotations: { summary: pdd failed numerically. }
      - alertname: BeampickInternalErrors
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, route: /v1/solve, status: "500" }
            exp_annotations: { summary: a answered /v1/solve with a 500. Its log has the traceback. }
      - { alertname: BeampickSolverFailures, eval_time: 30m, exp_alerts: [] }
      - { alertname: BeampickInternalErrors, eval_time: 30m, exp_alerts: [] }

  - name: blocks fail as often as was promised, and later far more often
    interval: 1m
    input_series:
      - { series: 'beampick_blocks_total{instance="a"}', values: 0+6000x40 }
      - { series: 'beampick_failed_blocks_total{instance="a"}', values: 0+600x20 13800+1800x19 }
    alert_rule_test:
      - { alertname: BeampickBlocksFail, eval_time: 20m, exp_alerts: [] }
      - alertname: BeampickBlocksFail
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 30% of the blocks are not decoded. GET a cell to see whose. }

  - name: a few blocks say too little
    interval: 1m
    input_series:
      - { series: 'beampick_blocks_total{instance="a"}', values: 0+4x20 }
      - { series: 'beampick_failed_blocks_total{instance="a"}', values: 0+2x20 }
    alert_rule_test:
      - { alertname: BeampickBlocksFail, eval_time: 20m, exp_alerts: [] }

  - name: a cell is refused for lack of memory
    interval: 1m
    input_series:
      - { series: 'beampick_cell_refusals_total{limit="memory"}', values: 0x4 1x30 }
      - { series: 'beampick_cell_refusals_total{limit="cells"}', values: 0x35 }
    alert_rule_test:
      - alertname: BeampickCellsRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, limit: memory }
            exp_annotations: { summary: Calls to cells are refused at the limit on memory. }
      - { alertname: BeampickCellsRefused, eval_time: 30m, exp_alerts: [] }
