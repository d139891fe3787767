# promtool test rules alerts.test.yml
rule_files: [alerts.yml]

tests:
  - name: a restart is no outage
    interval: 1m
    input_series:
      - series: 'up{job="edge-estimator", instance="gw"}'
        values: 1 0 0 1 0x10 1
    alert_rule_test:
      - {alertname: EstimatorDown, eval_time: 2m, exp_alerts: []}
      - alertname: EstimatorDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, severity: critical}
            exp_annotations:
              summary: "gw does not answer; see systemctl status edge-estimator"
      - {alertname: EstimatorDown, eval_time: 15m, exp_alerts: []}

  - name: three restarts pass, four do not
    interval: 1m
    input_series:
      - series: 'process_start_time_seconds{job="edge-estimator", instance="gw"}'
        values: 1x4 2x4 3x4 4x4 5x80
    alert_rule_test:
      - {alertname: EstimatorRestarting, eval_time: 19m, exp_alerts: []}
      - alertname: EstimatorRestarting
        eval_time: 21m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, severity: warning}
            exp_annotations:
              summary: "gw keeps restarting; see journalctl -u edge-estimator"
      - {alertname: EstimatorRestarting, eval_time: 70m, exp_alerts: []}

  - name: the broker is away for long
    interval: 1m
    input_series:
      - series: 'edge_estimator_broker_connected{job="edge-estimator", instance="gw"}'
        values: 1 0x15 1
    alert_rule_test:
      - {alertname: EstimatorBrokerAway, eval_time: 9m, exp_alerts: []}
      - alertname: EstimatorBrokerAway
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, severity: critical}
            exp_annotations:
              summary: "gw cannot reach its broker; the log gives the reason"
      - {alertname: EstimatorBrokerAway, eval_time: 17m, exp_alerts: []}

  - name: the disk is full
    interval: 1m
    input_series:
      - series: 'edge_estimator_store_writable{job="edge-estimator", instance="gw"}'
        values: 1 0x5 1
    alert_rule_test:
      - {alertname: EstimatorStoreUnwritable, eval_time: 2m, exp_alerts: []}
      - alertname: EstimatorStoreUnwritable
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, severity: critical}
            exp_annotations:
              summary: "gw cannot write its store; free some disk space"
      - {alertname: EstimatorStoreUnwritable, eval_time: 7m, exp_alerts: []}

  - name: one lost message counts, and duplicates do not
    interval: 1m
    input_series:
      - series: 'edge_estimator_dropped_total{job="edge-estimator", instance="gw", reason="outbox_full"}'
        values: 0x9 1x80
      - series: 'edge_estimator_dropped_total{job="edge-estimator", instance="gw", reason="duplicate"}'
        values: 0+5x90
    alert_rule_test:
      - {alertname: EstimatorLosingMessages, eval_time: 9m, exp_alerts: []}
      - alertname: EstimatorLosingMessages
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, reason: outbox_full, severity: critical}
            exp_annotations:
              summary: "gw has lost messages: outbox_full"
      - {alertname: EstimatorLosingMessages, eval_time: 75m, exp_alerts: []}

  - name: a reset counts, and a reconnection does not
    interval: 1m
    input_series:
      - series: 'edge_estimator_errors_total{job="edge-estimator", instance="gw", kind="estimator"}'
        values: 0x9 1x80
      - series: 'edge_estimator_errors_total{job="edge-estimator", instance="gw", kind="connection"}'
        values: 0+1x90
    alert_rule_test:
      - {alertname: EstimatorErrors, eval_time: 9m, exp_alerts: []}
      - alertname: EstimatorErrors
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, kind: estimator, severity: warning}
            exp_annotations:
              summary: "gw has had estimator errors; see its log"
      - {alertname: EstimatorErrors, eval_time: 75m, exp_alerts: []}

  - name: there is time to mend a typing error
    interval: 1m
    input_series:
      - series: 'edge_estimator_config_applied{job="edge-estimator", instance="gw"}'
        values: 1 0x20 1
    alert_rule_test:
      - {alertname: EstimatorConfigurationNotApplied, eval_time: 10m, exp_alerts: []}
      - alertname: EstimatorConfigurationNotApplied
        eval_time: 17m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, severity: warning}
            exp_annotations:
              summary: "gw runs an old configuration; systemctl status says why"
      - {alertname: EstimatorConfigurationNotApplied, eval_time: 22m, exp_alerts: []}

  - name: a site is silent only while the broker is there
    interval: 1m
    input_series:
      - series: 'edge_estimator_site_stale{job="edge-estimator", instance="gw", site="north"}'
        values: 1x30
      - series: 'edge_estimator_broker_connected{job="edge-estimator", instance="gw"}'
        values: 0x14 1x15
    alert_rule_test:
      - {alertname: SiteSilent, eval_time: 14m, exp_alerts: []}
      - alertname: SiteSilent
        eval_time: 21m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, site: north, severity: warning}
            exp_annotations:
              summary: "north sends no usable readings"

  - name: an estimate that stays invalid gives its reason, unless the site is silent
    interval: 1m
    input_series:
      - series: 'edge_estimator_site_valid{job="edge-estimator", instance="gw", site="north"}'
        values: 1 0x60
      - series: >-
          edge_estimator_site_reason{job="edge-estimator", instance="gw", site="north",
          code="unmeasured"}
        values: _ 1x60
      - series: >-
          edge_estimator_site_reason{job="edge-estimator", instance="gw", site="north",
          code="learning"}
        values: 1x61
      - series: 'edge_estimator_site_stale{job="edge-estimator", instance="gw", site="north"}'
        values: 0x40 1x20
    alert_rule_test:
      - {alertname: SiteNotValid, eval_time: 20m, exp_alerts: []}
      - alertname: SiteNotValid
        eval_time: 35m
        exp_alerts:
          - exp_labels:
              {job: edge-estimator, instance: gw, site: north, code: unmeasured, severity: critical}
            exp_annotations:
              summary: "Do not act on north: unmeasured; its page says what to check"
      - {alertname: SiteNotValid, eval_time: 45m, exp_alerts: []}

  - name: a fault must last
    interval: 1m
    input_series:
      - series: 'edge_estimator_faulty_sensors{job="edge-estimator", instance="gw", site="north"}'
        values: 0 2x70 0
    alert_rule_test:
      - {alertname: SiteSensorFaulty, eval_time: 50m, exp_alerts: []}
      - alertname: SiteSensorFaulty
        eval_time: 62m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, site: north, severity: warning}
            exp_annotations:
              summary: "north has faulty sensors; its latest estimate names them"
      - {alertname: SiteSensorFaulty, eval_time: 72m, exp_alerts: []}

  - name: a poor fit must last
    interval: 1m
    input_series:
      - series: 'edge_estimator_model_adequate{job="edge-estimator", instance="gw", site="north"}'
        values: 1 0x370 1
    alert_rule_test:
      - {alertname: SiteModelInadequate, eval_time: 5h, exp_alerts: []}
      - alertname: SiteModelInadequate
        eval_time: 362m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, site: north, severity: warning}
            exp_annotations:
              summary: "The model does not explain the readings of north; see its health"
      - {alertname: SiteModelInadequate, eval_time: 372m, exp_alerts: []}

  - name: steady bad input counts, and a stray message does not
    interval: 1m
    input_series:
      - series: 'edge_estimator_dropped_total{job="edge-estimator", instance="gw", site="north", reason="unreadable"}'
        values: 0+1x90
      - series: 'edge_estimator_dropped_total{job="edge-estimator", instance="gw", site="south", reason="unreadable"}'
        values: 0 1x89
    alert_rule_test:
      - {alertname: SiteInputUnreadable, eval_time: 30m, exp_alerts: []}
      - alertname: SiteInputUnreadable
        eval_time: 70m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, site: north, reason: unreadable, severity: warning}
            exp_annotations:
              summary: "north keeps getting input that it cannot use: unreadable"

  - name: a connected broker takes no estimates
    interval: 1m
    input_series:
      - series: 'edge_estimator_outbox_draining{job="edge-estimator", instance="gw"}'
        values: 1 0x40
      - series: 'edge_estimator_broker_connected{job="edge-estimator", instance="gw"}'
        values: 1x20 0x20
    alert_rule_test:
      - alertname: EstimatorOutboxNotDraining
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, severity: critical}
            exp_annotations:
              summary: "The broker does not take the estimates of gw; check its quota"
      - {alertname: EstimatorOutboxNotDraining, eval_time: 40m, exp_alerts: []}

  - name: the broker forgets the session
    interval: 1m
    input_series:
      - series: 'edge_estimator_errors_total{job="edge-estimator", instance="gw", kind="session"}'
        values: 0x5 1x80
    alert_rule_test:
      - alertname: EstimatorSessionLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: edge-estimator, instance: gw, kind: session, severity: warning}
            exp_annotations:
              summary: "The broker forgot gw, and any readings that waited for it"
      - {alertname: EstimatorSessionLost, eval_time: 80m, exp_alerts: []}
