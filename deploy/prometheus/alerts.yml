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

      # Daemons that have lost no more routers than were retired, and reach as many as are targets.
      # A retirement before the oldest daemon started excuses nothing, as no daemon remembers it.
      - record: routed:only_retired_lost
        expr: >-
          (routed_destinations{status="isolated"} > 0) <= scalar(count(
            routed:retired_at:seconds
            > scalar(min(process_start_time_seconds{job="routed"}) or vector(0))
          ))
          and ignoring (status)
          sum without (status) (routed_destinations{status!="isolated"}) + 1
            >= scalar(count(up{job="routed"}))

      - alert: RoutedPartition
        expr: routed_destinations{status="isolated"} > 0 unless routed:only_retired_lost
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
