apiVersion: 1
providers:
  - name: imgnfs
    type: file
    options:
      path: /etc/grafana/dashboards
