# Prometheus rules, for a job named orthoplex. It scrapes /metrics with the read key as its bearer token.
groups:
  - name: orthoplex
    rules:
      - alert: OrthoplexDown
        expr: up{job="orthoplex"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer" }

      - alert: OrthoplexDatabaseDown
        expr: orthoplex_database_up == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} cannot reach its database, so writes fail" }

      - alert: OrthoplexLagging
        expr: orthoplex_follower_lag_seconds > 10
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "An index on {{ $labels.instance }} is behind the database" }

      - alert: OrthoplexIndexError
        expr: orthoplex_index_error == 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.collection }} fails to load or rebuild; see its index.error" }

      # /readyz fails for as long as a start takes.
      - alert: OrthoplexErrors
        expr: |
          sum by (instance) (
            rate(orthoplex_request_duration_seconds_count{status=~"5..", route!="/readyz"}[5m]))
            > 0.01 * sum by (instance) (rate(orthoplex_request_duration_seconds_count[5m]))
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "Over 1% of the requests to {{ $labels.instance }} fail" }

      - alert: OrthoplexSlowReads
        expr: |
          histogram_quantile(0.99, sum by (collection, le) (
            rate(orthoplex_collection_request_duration_seconds_bucket{kind="read"}[5m]))) > 1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "1% of the reads of {{ $labels.collection }} take over a second" }

      # The margin and the least number of samples keep chance from setting it off.
      - alert: OrthoplexLowRecall
        expr: |
          sum by (collection) (increase(orthoplex_sampled_recall_sum[1d]))
            < 0.98 * sum by (collection) (increase(orthoplex_sampled_target_sum[1d]))
          and sum by (collection) (increase(orthoplex_sampled_recall_count[1d])) > 200
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "Queries of {{ $labels.collection }} get less recall than they ask for" }

      - alert: OrthoplexBackupOld
        expr: min by (job) (orthoplex_backup_age_seconds) > 26 * 3600 # for daily backups
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "The last good backup is over a day old" }
