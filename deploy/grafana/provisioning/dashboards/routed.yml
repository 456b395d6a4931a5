apiVersion: 1
providers:
  - name: routed
    type: file
    options:
      path: /etc/grafana/dashboards
