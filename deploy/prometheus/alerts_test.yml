# promtool test rules alerts_test.yml
# Unless a case has a name, router a must raise the alert, and the others, which come near it, must not.
rule_files: [alerts.yml]
evaluation_interval: 10s

tests:
  - interval: 10s
    input_series:
      - series: 'routed_destinations{instance="a",status="isolated"}'
        values: 0 2x30
      - series: 'routed_destinations{instance="b",status="isolated"}'
        values: 0 2 0x30
    alert_rule_test:
      - alertname: RoutedPartition
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, status: isolated, severity: critical }
            exp_annotations:
              summary: "a has lost 2 routers; see `routed show routers`"

  - interval: 10s
    input_series:
      - series: 'routed_neighbor_flaps_total{instance="a"}'
        values: 0+1x30
      - series: 'routed_neighbor_flaps_total{instance="b"}'
        values: 0 1 2x30
    alert_rule_test:
      - alertname: RoutedFlapping
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "a keeps losing neighbours; its log names them"

  - interval: 10s
    input_series:
      - series: 'routed_destinations{instance="a",status="frozen"}'
        values: 1x30
      - series: 'routed_destinations{instance="b",status="frozen"}'
        values: 1 1 1 0 1 1 1 0 1 1 1 0 1 1
    alert_rule_test:
      - alertname: RoutedStuckFreeze
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: "a cannot finish a repair; `routed show routers` says why"

  - interval: 10s
    input_series:
      - series: 'routed_bypasses_lost{instance="a"}'
        values: 0x5 1x24 0x9
      # For a moment, while a path is renewed.
      - series: 'routed_bypasses_lost{instance="b"}'
        values: 0x15 2 2 0x22
    alert_rule_test:
      - alertname: RoutedProtectionLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "a has lost the bypass of 1 of its links; see `routed show bypasses`"
      - alertname: RoutedProtectionLost
        eval_time: 6m
        exp_alerts: []

  - interval: 10s
    input_series:
      - series: 'routed_routes{instance="a",state="refused"}'
        values: 1x30
      - series: 'routed_routes{instance="b",state="refused"}'
        values: 0 9 0x30
    alert_rule_test:
      - alertname: RoutedKernelErrors
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, state: refused, severity: warning }
            exp_annotations:
              summary: "The kernel of a refuses routes or rules; see the log"

  - interval: 10s
    input_series:
      - series: 'routed_datagrams_dropped_total{instance="a",reason="wrong_key"}'
        values: 0+10x30
      - series: 'routed_datagrams_dropped_total{instance="b",reason="wrong_key"}'
        values: 0 3x30
    alert_rule_test:
      - alertname: RoutedAuthenticationFailures
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "a rejects datagrams; see `routed show neighbors`"

  - interval: 10s
    input_series:
      - series: 'up{instance="a",job="routed"}'
        values: 1 0x30
      - series: 'up{instance="b",job="routed"}'
        values: 1x10 0 0 1x10
    alert_rule_test:
      - alertname: RoutedDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, job: routed, severity: critical }
            exp_annotations:
              summary: "The daemon of a does not answer"

  - interval: 10s
    input_series:
      - series: 'routed_service_up{instance="a",prefix="10.77.0.1/32"}'
        values: 1 0x30
      - series: 'routed_service_up{instance="b",prefix="10.77.0.1/32"}'
        values: 1x10 0 0 1x10
    alert_rule_test:
      - alertname: RoutedServiceDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, prefix: 10.77.0.1/32, severity: warning }
            exp_annotations:
              summary: "The check of 10.77.0.1/32 fails on a; see `routed show services`"

  - name: one service has lost all its servers, and the other only one of two
    interval: 10s
    input_series:
      - { series: 'routed_service_announced{instance="a",prefix="10.77.0.1/32"}', values: 1 0x30 }
      - { series: 'routed_service_announced{instance="b",prefix="10.77.0.1/32"}', values: 1 0x30 }
      - { series: 'routed_service_announced{instance="a",prefix="10.77.0.2/32"}', values: 1 0x30 }
      - { series: 'routed_service_announced{instance="b",prefix="10.77.0.2/32"}', values: 1x31 }
    alert_rule_test:
      - alertname: RoutedServiceLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: { prefix: 10.77.0.1/32, severity: critical }
            exp_annotations:
              summary: "No router announces the service 10.77.0.1/32"

  - name: one alert for a link that both ends report, and one for a link that only the second does
    interval: 10s
    input_series:
      - series: 'routed_neighbor_up{router_id="a",interface="e1",neighbor="b",link="a - b"}'
        values: 1 0x30
      - series: 'routed_neighbor_up{router_id="b",interface="e2",neighbor="a",link="a - b"}'
        values: 1 0x30
      - series: 'routed_neighbor_up{router_id="d",interface="e3",neighbor="c",link="c - d"}'
        values: 1 0x30
      - series: 'routed_neighbor_up{router_id="a",interface="e4",neighbor="d",link="a - d"}'
        values: 1x11 0 1x10
    alert_rule_test:
      - alertname: RoutedLinkDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { router_id: a, interface: e1, neighbor: b, link: a - b, severity: warning }
            exp_annotations:
              summary: "The link from a (e1) to b is down"
          - exp_labels: { router_id: d, interface: e3, neighbor: c, link: c - d, severity: warning }
            exp_annotations:
              summary: "The link from d (e3) to c is down"

  - name: a loses 10% of the hellos, c 1%, and e a large share of very few
    interval: 10s
    input_series:
      - { series: 'routed_neighbor_hellos_lost_total{link="a - b"}', values: 0+1x30 }
      - { series: 'routed_neighbor_hellos_received_total{link="a - b"}', values: 0+9x30 }
      - { series: 'routed_neighbor_hellos_lost_total{link="c - d"}', values: 0+1x30 }
      - { series: 'routed_neighbor_hellos_received_total{link="c - d"}', values: 0+99x30 }
      - { series: 'routed_neighbor_hellos_lost_total{link="e - f"}', values: 0 2x29 }
      - { series: 'routed_neighbor_hellos_received_total{link="e - f"}', values: 0+1x30 }
    alert_rule_test:
      - alertname: RoutedLinkLossy
        eval_time: 2m
        exp_alerts:
          - exp_labels: { link: a - b, severity: warning }
            exp_annotations:
              summary: "The link a - b loses 10% of its hellos"

  - name: a is cut off from b and c, which are the larger side
    interval: 10s
    input_series:
      - { series: 'routed_destinations{instance="a",status="correct"}', values: 0x30 }
      - { series: 'routed_destinations{instance="b",status="correct"}', values: 1x30 }
      - { series: 'routed_unreachable_timestamp_seconds{instance="a",router="b"}', values: 5x30 }
      - { series: 'routed_unreachable_timestamp_seconds{instance="a",router="c"}', values: 5x30 }
      - { series: 'routed_unreachable_timestamp_seconds{instance="b",router="a"}', values: 5x30 }
    alert_rule_test:
      - alertname: RoutedRouterUnreachable
        eval_time: 2m
        exp_alerts:
          - exp_labels: { router: a, severity: warning }
            exp_annotations:
              summary: "a has been out of reach since 1970-01-01 00:00:05 +0000 UTC"
