# promtool test rules alerts_test.yml
# Each test has a series that must fire, and the nearest ones that must not. A sample is a minute.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="imgnfs", instance="dead"}', values: 1 0 0 0}
      - {series: 'up{job="imgnfs", instance="restarting"}', values: 1 1 1 0}
      - {series: 'up{job="other", instance="dead"}', values: 0 0 0 0}
    alert_rule_test:
      - alertname: ImgnfsDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: imgnfs, instance: dead}
            exp_annotations: {summary: "dead does not answer. Its clients wait until it is back."}

  - interval: 1m
    input_series:
      - {series: 'imgnfs_ready{instance="stuck"}', values: 0x30}
      - {series: 'imgnfs_ready{instance="unpacking"}', values: 1x10 0x20}
    alert_rule_test:
      - alertname: ImgnfsNotReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: stuck}
            exp_annotations: {summary: "stuck is still opening its images. See its log."}

  - interval: 1m
    input_series:
      - {series: 'imgnfs_export_degraded{export="/damaged"}', values: 0 1 1}
      - {series: 'imgnfs_export_degraded{export="/leaving"}', values: 0 0 1}
    alert_rule_test:
      - alertname: ImgnfsVolumeDegraded
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, export: /damaged}
            exp_annotations: {summary: "/damaged is exported for writing, and is read-only. 'imgnfs status' says why."}

  - interval: 1m
    input_series:
      - {series: 'imgnfs_rpc_calls_total{instance="first", status="io"}', values: _x15 1x20}
      - {series: 'imgnfs_rpc_calls_total{instance="again", status="io"}', values: 1x14 2x20}
      - {series: 'imgnfs_rpc_calls_total{instance="long ago", status="io"}', values: 7x35}
      - {series: 'imgnfs_rpc_calls_total{instance="well", status="noent"}', values: _x15 1+9x20}
    alert_rule_test:
      - alertname: ImgnfsIOErrors
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: first}
            exp_annotations: {summary: "Clients of first get I/O errors. Its log names the damage."}
          - exp_labels: {severity: warning, instance: again}
            exp_annotations: {summary: "Clients of again get I/O errors. Its log names the damage."}
      - {alertname: ImgnfsIOErrors, eval_time: 30m}

  - interval: 1m
    input_series:
      - {series: 'imgnfs_export_state{export="/blank", state="unusable"}', values: 1x5}
      - {series: 'imgnfs_export_state{export="/idle", state="unusable"}', values: 0x5}
      - {series: 'imgnfs_export_state{export="/idle", state="empty"}', values: 1x5}
    alert_rule_test:
      - alertname: ImgnfsCardUnusable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, export: /blank, state: unusable}
            exp_annotations: {summary: "The card in /blank cannot be served. 'imgnfs status' says why."}

  - interval: 1m
    input_series:
      - {series: 'imgnfs_export_size_bytes{export="/full"}', values: 100x10}
      - {series: 'imgnfs_export_free_bytes{export="/full"}', values: 4x10}
      - {series: 'imgnfs_export_writable{export="/full"}', values: 1x10}
      - {series: 'imgnfs_export_size_bytes{export="/roomy"}', values: 100x10}
      - {series: 'imgnfs_export_free_bytes{export="/roomy"}', values: 6x10}
      - {series: 'imgnfs_export_writable{export="/roomy"}', values: 1x10}
      - {series: 'imgnfs_export_size_bytes{export="/read-only"}', values: 100x10}
      - {series: 'imgnfs_export_free_bytes{export="/read-only"}', values: 0x10}
      - {series: 'imgnfs_export_writable{export="/read-only"}', values: 0x10}
    alert_rule_test:
      - alertname: ImgnfsVolumeAlmostFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, export: /full}
            exp_annotations: {summary: "/full has 4% of its space left."}

  - interval: 1m
    input_series:
      - {series: 'imgnfs_last_reload_successful{instance="broken"}', values: 1 0x5}
      - {series: 'imgnfs_last_reload_successful{instance="mended"}', values: 1 0x3 1 1}
    alert_rule_test:
      - alertname: ImgnfsReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: broken}
            exp_annotations: {summary: "broken could not apply its exports file, and may not start with it. 'imgnfs reload' says why."}

  - interval: 1m
    input_series:
      - {series: 'imgnfs_rpc_duration_seconds_bucket{instance="slow", program="nfs", le="2.62144"}', values: 0+950x20}
      - {series: 'imgnfs_rpc_duration_seconds_bucket{instance="slow", program="nfs", le="10.48576"}', values: 0+1000x20}
      - {series: 'imgnfs_rpc_duration_seconds_bucket{instance="slow", program="nfs", le="+Inf"}', values: 0+1000x20}
      - {series: 'imgnfs_rpc_duration_seconds_bucket{instance="quick", program="nfs", le="2.62144"}', values: 0+995x20}
      - {series: 'imgnfs_rpc_duration_seconds_bucket{instance="quick", program="nfs", le="10.48576"}', values: 0+1000x20}
      - {series: 'imgnfs_rpc_duration_seconds_bucket{instance="quick", program="nfs", le="+Inf"}', values: 0+1000x20}
    alert_rule_test:
      - alertname: ImgnfsSlowCalls
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations: {summary: "One call in a hundred to slow takes seconds. Its disk is overloaded or failing."}

  - interval: 1m
    input_series:
      - {series: 'imgnfs_reply_cache_evicted_age_seconds{instance="busy"}', values: 20x20}
      - {series: 'imgnfs_reply_cache_evictions_total{instance="busy"}', values: 0+1000x20}
      - {series: 'imgnfs_reply_cache_evicted_age_seconds{instance="ample"}', values: 90x20}
      - {series: 'imgnfs_reply_cache_evictions_total{instance="ample"}', values: 0+1000x20}
      - {series: 'imgnfs_reply_cache_evicted_age_seconds{instance="idle"}', values: 0x20}
      - {series: 'imgnfs_reply_cache_evictions_total{instance="idle"}', values: 0x20}
    alert_rule_test:
      - alertname: ImgnfsReplyCacheTooSmall
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: busy}
            exp_annotations: {summary: "busy forgets replies after 20 s, so a repeated change may run twice. Raise --reply-cache."}

  - interval: 1m
    input_series:
      - {series: 'imgnfs_export_outage{export="/away"}', values: 0 1 1 1}
      - {series: 'imgnfs_export_outage{export="/blip"}', values: 0 1 0 1}
    alert_rule_test:
      - alertname: ImgnfsRemoteOutage
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, export: /away}
            exp_annotations: {summary: "The image of /away cannot be reached, and clients wait for it. 'imgnfs status' says why."}
