groups:
  - name: beampick
    rules:
      - alert: BeampickUnavailable
        expr: absent(beampick_ready == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica is ready.

      # A stopped container leaves the DNS and takes its `up` with it, and its successor may have another
      # address. So replicas are counted, against the most that stayed ready for 5 minutes in the last day.
      - record: beampick:replicas:ready
        expr: sum(beampick_ready) or vector(0)
      - record: beampick:replicas:steady
        expr: min_over_time(beampick:replicas:ready[5m])
      - record: beampick:replicas:missing
        expr: max_over_time(beampick:replicas:steady[1d]) - beampick:replicas:ready

      - alert: BeampickReplicaDown
        expr: up{job="beampick"} == 0 or beampick_ready == 0 or beampick:replicas:missing > 0
        for: 5m # longer than a start that has to compile
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with $labels.instance }}{{ . }} is unreachable or not ready.
            {{- else }}The number of ready replicas has fallen by {{ $value }}.{{ end }}

      - alert: BeampickShedding
        expr: |
          sum(rate(beampick_shed_total[5m]))
            / (sum(rate(beampick_shed_total[5m])) + sum(rate(beampick_solves_total[5m]))) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the work is refused. Add replicas."

      - alert: BeampickDeadlinesCutSolves
        expr: sum(rate(beampick_solves_total{status="timeout"}[5m])) / sum(rate(beampick_solves_total[5m])) > 0.25
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "{{ $value | humanizePercentage }} of the solves end at their deadline, with a hurried answer."

      - alert: BeampickSolverFailures
        expr: sum by (algorithm) (increase(beampick_solves_total{status="failed"}[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.algorithm }} failed numerically."

      - alert: BeampickInternalErrors
        # The series appears with its first error, and increase() does not count that one.
        expr: |
          increase(beampick_requests_total{status="500"}[15m]) > 0
            or (beampick_requests_total{status="500"} unless beampick_requests_total{status="500"} offset 15m)
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} answered {{ $labels.route }} with a 500. Its log has the traceback."

      - alert: BeampickBlocksFail
        # Twice the default decoding_outage. Under 1000 blocks, chance alone could come close.
        expr: |
          sum(increase(beampick_failed_blocks_total[5m])) / sum(increase(beampick_blocks_total[5m])) > 0.2
            and sum(increase(beampick_blocks_total[5m])) >= 1000
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the blocks are not decoded. GET a cell to see whose."

      - alert: BeampickCellsRefused
        expr: sum by (limit) (increase(beampick_cell_refusals_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "Calls to cells are refused at the limit on {{ $labels.limit }}."
