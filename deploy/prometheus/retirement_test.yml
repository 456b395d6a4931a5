# promtool test rules retirement_test.yml
# What router a raises when routers are retired, lost, or both.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: c is stopped and then retired, and stays so; a day later b is lost
    interval: 1m
    input_series:
      - { series: 'up{job="routed",instance="a"}', values: 1x1500 }
      - { series: 'up{job="routed",instance="b"}', values: 1x1500 }
      - { series: 'up{job="routed",instance="c"}', values: 1x4 0x4 stale }
      - { series: 'routed_destinations{instance="a",status="correct"}', values: 2x4 1x1484 0x10 }
      - { series: 'routed_destinations{instance="a",status="isolated"}', values: 0x4 1x1484 2x10 }
    alert_rule_test:
      - alertname: RoutedPartition
        eval_time: 9m
        exp_alerts: &one_lost
          - exp_labels: { instance: a, status: isolated, severity: critical }
            exp_annotations:
              summary: "a has lost 1 routers; see `routed show routers`"
      - { alertname: RoutedPartition, eval_time: 10m, exp_alerts: [] }
      - { alertname: RoutedPartition, eval_time: 24h40m, exp_alerts: [] }
      - alertname: RoutedPartition
        eval_time: 1500m
        exp_alerts:
          - exp_labels: { instance: a, status: isolated, severity: critical }
            exp_annotations:
              summary: "a has lost 2 routers; see `routed show routers`"

  - name: b is retired by a restart of Prometheus, which marks nothing stale, and stopped later
    interval: 1m
    input_series:
      - { series: 'up{job="routed",instance="a"}', values: 1x60 }
      - { series: 'up{job="routed",instance="b"}', values: 1x4 }
      - { series: 'routed_destinations{instance="a",status="correct"}', values: 1x39 0x20 }
      - { series: 'routed_destinations{instance="a",status="isolated"}', values: 0x39 1x20 }
    alert_rule_test:
      - { alertname: RoutedPartition, eval_time: 45m, exp_alerts: [] }

  - name: a partition that lasts for a day
    interval: 1m
    input_series:
      - { series: 'up{job="routed",instance="a"}', values: 1x1500 }
      - { series: 'up{job="routed",instance="b"}', values: 1 0x1499 }
      - { series: 'routed_destinations{instance="a",status="correct"}', values: 1 0x1499 }
      - { series: 'routed_destinations{instance="a",status="isolated"}', values: 0 1x1499 }
    alert_rule_test:
      - { alertname: RoutedPartition, eval_time: 24h40m, exp_alerts: *one_lost }

  - name: c is retired, a new daemon a never knew it, and then loses b
    interval: 1m
    input_series:
      - { series: 'up{job="routed",instance="a"}', values: 1x30 }
      - { series: 'up{job="routed",instance="b"}', values: 1x30 }
      - { series: 'up{job="routed",instance="c"}', values: 1x4 stale }
      - { series: 'routed_destinations{instance="a",status="correct"}', values: 1x9 0x20 }
      - { series: 'routed_destinations{instance="a",status="isolated"}', values: 0x9 1x20 }
    alert_rule_test:
      - { alertname: RoutedPartition, eval_time: 20m, exp_alerts: *one_lost }

  - name: c is retired, a restarts and so forgets it, and then loses b, which was never a target
    interval: 1m
    input_series:
      - { series: 'up{job="routed",instance="a"}', values: 1x30 }
      - { series: 'up{job="routed",instance="c"}', values: 1x4 stale }
      - { series: 'process_start_time_seconds{job="routed",instance="a"}', values: 0x9 600x20 }
      - { series: 'routed_destinations{instance="a",status="correct"}', values: 2x4 1x14 0x10 }
      - { series: 'routed_destinations{instance="a",status="isolated"}', values: 0x4 1x4 0x9 1x10 }
    alert_rule_test:
      - { alertname: RoutedPartition, eval_time: 9m, exp_alerts: [] }
      - { alertname: RoutedPartition, eval_time: 25m, exp_alerts: *one_lost }

  - name: b dies, and only RoutedDown is critical; an hour later it is retired, with its link
    interval: 1m
    input_series:
      - { series: 'up{job="routed",instance="a"}', values: 1x90 }
      - { series: 'up{job="routed",instance="b:9464"}', values: 1x4 0x59 stale }
      - { series: 'routed_build_info{instance="b:9464",router_id="b"}', values: 1x4 stale }
      - { series: 'routed_destinations{instance="a",status="correct"}', values: 1x4 0x85 }
      - { series: 'routed_destinations{instance="a",status="isolated"}', values: 0x4 1x85 }
      - { series: 'routed_unreachable_timestamp_seconds{instance="a",router="b"}', values: _x5 1x85 }
      - { series: 'routed_neighbor_up{router_id="a",neighbor="b",link="a - b"}', values: 1x4 0x85 }
    promql_expr_test:
      - expr: count by (alertname, severity) (ALERTS)
        eval_time: 60m
        exp_samples:
          - { labels: '{alertname="RoutedDown",severity="critical"}', value: 1 }
          - { labels: '{alertname="RoutedRouterUnreachable",severity="warning"}', value: 1 }
          - { labels: '{alertname="RoutedLinkDown",severity="warning"}', value: 1 }
      - { expr: ALERTS or routed:link_up, eval_time: 90m, exp_samples: [] }

  - name: c is retired but still runs, and must not hide the loss of d, which was never a target
    interval: 1m
    input_series:
      - { series: 'up{job="routed",instance="a"}', values: 1x30 }
      - { series: 'up{job="routed",instance="c"}', values: 1x4 stale }
      - { series: 'routed_destinations{instance="a",status="correct"}', values: 2x9 1x20 }
      - { series: 'routed_destinations{instance="a",status="isolated"}', values: 0x9 1x20 }
      - { series: 'routed_unreachable_timestamp_seconds{instance="a",router="d"}', values: _x10 1x20 }
    alert_rule_test:
      - { alertname: RoutedPartition, eval_time: 20m, exp_alerts: *one_lost }
