groups:
  - name: routed
    rules:
      # A router is retired when it is no longer a target. This remembers since when.
      - record: routed:retired_at:seconds
        expr: >-
          (
            max by (instance) (last_over_time(routed:retired_at:seconds[1d]))
            or max by (instance) (last_over_time(up{job="routed"}[15m])) * 0 + time()
          ) unless on (instance) up{job="routed"}

      # A retirement before the oldest daemon started excuses nothing, as no daemon remembers it.
      - record: routed:retired:count
        expr: >-
          count(
            routed:retired_at:seconds
            > scalar(min(process_start_time_seconds{job="routed"}) or vector(0))
          ) or vector(0)

      # The ids of the routers that Prometheus has scraped before, and does not scrape now.
      - record: routed:router_absent
        expr: >-
          max by (router, instance) (
            last_over_time(routed:router_absent[1d])
            or label_join(last_over_time(routed_build_info[15m]), "router", "", "router_id")
          ) unless on (router) label_join(routed_build_info, "router", "", "router_id")

      - record: routed:router_retired
        expr: max by (router) (routed:router_absent unless on (instance) up{job="routed"} == 0)

      # Each side of a partition misses the other. The largest side says who is cut off.
      - record: routed:unreachable_since:seconds
        expr: >-
          min by (router) (
            routed_unreachable_timestamp_seconds and on (instance)
            sum by (instance) (routed_destinations{status!="isolated"})
              == scalar(max(sum by (instance) (routed_destinations{status!="isolated"})))
          ) unless on (router) routed:router_retired

      - record: routed:unreachable_and_down:count
        expr: >-
          count(
            routed:unreachable_since:seconds
            and on (router) (routed:router_absent and on (instance) up{job="routed"} == 0)
          ) or vector(0)

      # Daemons that have lost no more routers than were retired, and reach as many as are targets.
      - record: routed:only_retired_lost
        expr: >-
          (routed_destinations{status="isolated"} > 0) <= scalar(routed:retired:count)
          and ignoring (status)
          sum without (status) (routed_destinations{status!="isolated"}) + 1
            >= scalar(count(up{job="routed"}))
          unless on () routed:unreachable_since:seconds

      # The same, but they may also have lost routers for which RoutedDown fires.
      - record: routed:only_absent_lost
        expr: >-
          (routed_destinations{status="isolated"} > 0)
            <= scalar(routed:retired:count + routed:unreachable_and_down:count)
          and ignoring (status)
          sum without (status) (routed_destinations{status!="isolated"}) + 1
            >= scalar(count(up{job="routed"}) - routed:unreachable_and_down:count)
          unless on () (routed:unreachable_since:seconds unless on (router) routed:router_absent)

      - record: routed:neighbor_down
        expr: >-
          routed_neighbor_up == 0
          unless on (neighbor) label_join(routed:router_retired, "neighbor", "", "router")

      # One series for each pair of neighbours. The label `link` has their ids in sorted order.
      - record: routed:link_up
        expr: >-
          min by (link, source, target) (
            (
              label_join(label_join(label_join(routed_neighbor_up == 1 or routed:neighbor_down,
                "source", "", "router_id"), "target", "", "neighbor"),
                "link", " - ", "source", "target")
              or
              label_join(label_join(label_join(routed_neighbor_up == 1 or routed:neighbor_down,
                "source", "", "neighbor"), "target", "", "router_id"),
                "link", " - ", "source", "target")
            ) and on (link) routed_neighbor_up
          )

      - record: routed:lossy_neighbor:ratio
        expr: >-
          (increase(routed_neighbor_hellos_lost_total[5m]) >= 5) / (
            increase(routed_neighbor_hellos_lost_total[5m])
            + increase(routed_neighbor_hellos_received_total[5m])
          ) > 0.02

      - alert: RoutedLinkDown
        # Both ends report it. The second raises the alert only if the first does not.
        expr: >-
          routed:neighbor_down and label_join(routed:neighbor_down, "link", " - ", "router_id", "neighbor")
          or on (link) routed:neighbor_down
        for: 10s
        labels: { severity: warning }
        annotations:
          summary: "The link from {{ $labels.router_id }} ({{ $labels.interface }}) to {{ $labels.neighbor }} is down"

      - alert: RoutedLinkLossy
        expr: max by (link) (routed:lossy_neighbor:ratio)
        labels: { severity: warning }
        annotations:
          summary: "The link {{ $labels.link }} loses {{ $value | humanizePercentage }} of its hellos"

      - alert: RoutedRouterUnreachable
        expr: routed:unreachable_since:seconds
        for: 10s
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.router }} has been out of reach since {{ $value | humanizeTimestamp }}"

      - alert: RoutedPartition
        expr: routed_destinations{status="isolated"} > 0 unless routed:only_absent_lost
        for: 10s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has lost {{ $value }} routers; see `routed show routers`"

      - alert: RoutedFlapping
        expr: increase(routed_neighbor_flaps_total[5m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps losing neighbours; its log names them"

      - alert: RoutedStuckFreeze
        expr: sum without (status) (routed_destinations{status=~"freezing|frozen"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot finish a repair; `routed show routers` says why"

      - alert: RoutedProtectionLost
        expr: routed_bypasses_lost > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost the bypass of {{ $value }} of its links; see `routed show bypasses`"

      - alert: RoutedKernelErrors
        # A few are normal, when a link goes down between a decision and its write.
        expr: routed_routes{state="refused"} > 0 or routed_multicast_available == 0
          or increase(routed_kernel_errors_total[5m]) > 1000
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The kernel of {{ $labels.instance }} refuses routes or rules; see the log"

      - alert: RoutedAuthenticationFailures
        expr: >-
          sum without (reason) (increase(routed_datagrams_dropped_total{
            reason=~"no_key|wrong_key|unexpected_key|replayed"}[5m])) > 10
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} rejects datagrams; see `routed show neighbors`"

      - alert: RoutedServiceDown
        expr: routed_service_up == 0
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: "The check of {{ $labels.prefix }} fails on {{ $labels.instance }}; see `routed show services`"

      - alert: RoutedServiceLost
        expr: max by (prefix) (routed_service_announced) == 0
        for: 10s
        labels: { severity: critical }
        annotations:
          summary: "No router announces the service {{ $labels.prefix }}"

      - alert: RoutedDown
        expr: up{job="routed"} == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "The daemon of {{ $labels.instance }} does not answer"
