# routed lab up TOPOLOGY --metrics-port 9465
# or: python mininet/metrics.py
# prometheus --config.file deploy/prometheus/lab.yml --web.listen-address 127.0.0.1:9090
global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: routed
    http_sd_configs:
      - url: http://127.0.0.1:9465/targets
        refresh_interval: 5s
