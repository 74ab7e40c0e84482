groups:
  - name: imgnfs
    rules:
      - alert: ImgnfsDown
        expr: up{job="imgnfs"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Its clients wait until it is back."

      - alert: ImgnfsNotReady
        expr: imgnfs_ready == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is still opening its images. See its log."

      - alert: ImgnfsVolumeDegraded
        expr: imgnfs_export_degraded == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.export }} is exported for writing, and is read-only. 'imgnfs status' says why."

      - alert: ImgnfsIOErrors
        # A series starts with its first error, which increase() does not see.
        expr: |
          sum by (job, instance) (
            increase(imgnfs_rpc_calls_total{status="io"}[10m]) > 0
            or (imgnfs_rpc_calls_total{status="io"} unless imgnfs_rpc_calls_total offset 10m)
          )
        labels: {severity: warning}
        annotations:
          summary: "Clients of {{ $labels.instance }} get I/O errors. Its log names the damage."

      - alert: ImgnfsCardUnusable
        expr: imgnfs_export_state{state="unusable"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The card in {{ $labels.export }} cannot be served. 'imgnfs status' says why."

      - alert: ImgnfsRemoteOutage
        expr: imgnfs_export_outage == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The image of {{ $labels.export }} cannot be reached, and clients wait for it. 'imgnfs status' says why."

      - alert: ImgnfsVolumeAlmostFull
        expr: imgnfs_export_free_bytes / imgnfs_export_size_bytes < 0.05 and imgnfs_export_writable == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.export }} has {{ $value | humanizePercentage }} of its space left."

      - alert: ImgnfsReloadFailed
        expr: imgnfs_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not apply its exports file, and may not start with it. 'imgnfs reload' says why."

      - alert: ImgnfsSlowCalls
        expr: |
          histogram_quantile(0.99,
            sum by (job, instance, le) (rate(imgnfs_rpc_duration_seconds_bucket{program="nfs"}[5m]))
          ) > 3
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One call in a hundred to {{ $labels.instance }} takes seconds. Its disk is overloaded or failing."

      - alert: ImgnfsReplyCacheTooSmall
        # Linux repeats a call on TCP after 60 s.
        expr: imgnfs_reply_cache_evicted_age_seconds < 60 and rate(imgnfs_reply_cache_evictions_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} forgets replies after {{ $value }} s, so a repeated change may run twice. Raise --reply-cache."
