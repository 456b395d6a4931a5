global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: routed
    static_configs:
      - targets: ["r1:9464", "r2:9464", "r3:9464", "r4:9464"]
    relabel_configs:
      - source_labels: [__address__]
        regex: "(.*):9464"
        target_label: instance
