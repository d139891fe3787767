# critical: data is being lost, or no valid estimates get out. warning: the estimates are worse for it.
groups:
  - name: edge-estimator-daemon
    rules:
      - alert: EstimatorDown
        expr: up{job="edge-estimator"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer; see systemctl status edge-estimator"

      - alert: EstimatorRestarting
        expr: changes(process_start_time_seconds{job="edge-estimator"}[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting; see journalctl -u edge-estimator"

      - alert: EstimatorBrokerAway
        expr: edge_estimator_broker_connected == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its broker; the log gives the reason"

      - alert: EstimatorOutboxNotDraining
        expr: >-
          edge_estimator_outbox_draining == 0
          unless on (job, instance) max_over_time(edge_estimator_broker_connected[10m]) == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The broker does not take the estimates of {{ $labels.instance }}; check its quota"

      - alert: EstimatorSessionLost
        expr: increase(edge_estimator_errors_total{kind="session"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The broker forgot {{ $labels.instance }}, and any readings that waited for it"

      - alert: EstimatorStoreUnwritable
        expr: edge_estimator_store_writable == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its store; free some disk space"

      - alert: EstimatorLosingMessages
        expr: >-
          increase(edge_estimator_dropped_total{
            reason=~"journal_full|outbox_full|disk_full|refused|damaged"}[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost messages: {{ $labels.reason }}"

      - alert: EstimatorErrors
        expr: increase(edge_estimator_errors_total{kind=~"estimator|internal|subscription"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has had {{ $labels.kind }} errors; see its log"

      - alert: EstimatorConfigurationNotApplied
        expr: edge_estimator_config_applied == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs an old configuration; systemctl status says why"

  - name: edge-estimator-sites
    rules:
      - alert: SiteSilent
        # Without a broker every site is silent, and one alert says so.
        expr: >-
          edge_estimator_site_stale == 1
          unless on (job, instance) edge_estimator_broker_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} sends no usable readings"

      - alert: SiteNotValid
        # A silent site has an alert of its own.
        expr: >-
          edge_estimator_site_reason{code=~"unmeasured|sensor_doubted|diverged|failed"} == 1
          and on (job, instance, site) edge_estimator_site_valid == 0
          unless on (job, instance, site) edge_estimator_site_stale == 1
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: "Do not act on {{ $labels.site }}: {{ $labels.code }}; its page says what to check"

      - alert: SiteSensorFaulty
        expr: edge_estimator_faulty_sensors > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has faulty sensors; its latest estimate names them"

      - alert: SiteModelInadequate
        expr: edge_estimator_model_adequate == 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "The model does not explain the readings of {{ $labels.site }}; see its health"

      - alert: SiteInputUnreadable
        expr: >-
          increase(edge_estimator_dropped_total{
            reason=~"unreadable|too_large|bad_time|bad_value|late|future"}[1h]) > 3
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} keeps getting input that it cannot use: {{ $labels.reason }}"
