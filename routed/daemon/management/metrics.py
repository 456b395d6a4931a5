"""Prometheus metrics. Names are a stable interface."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, chain

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from routed import __version__
from routed.algorithms import steiner
from routed.algorithms.state import ISOLATED, STATUS_NAMES
from routed.daemon.daemon import Daemon
from routed.daemon.kernel.host_checks import CHECKS
from routed.daemon.management import fault_metrics
from routed.daemon.telemetry.statistics import Histogram
from routed.protocol import prefix
from routed.protocol.events import BYPASS_STATES, DROP_REASONS
from routed.protocol.messages import wire


def snapshot(daemon: Daemon) -> Iterator[Metric]:
    """Runs between two steps of the router, so the figures agree with each other."""
    daemon.event_log.catch_up(now := daemon.loop.time())
    families = [
        *_protocol(daemon),
        *_measured_links(daemon),
        *_datagrams(daemon),
        *_host(daemon),
        *_drains_and_problems(daemon),
        *_bypasses(daemon),
        *_groups_and_pins(daemon),
        *_igmp(daemon),
        *_services(daemon),
    ]
    return chain(families, fault_metrics.snapshot(daemon, now))


def _protocol(daemon: Daemon) -> Iterator[Metric]:
    router, statistics = daemon.router, daemon.statistics
    info = GaugeMetricFamily(
        "routed_build_info", "The daemon's release.", labels=["version", "protocol", "router_id"]
    )
    info.add_metric([__version__, router.engine.name, router.id], 1)
    yield info
    yield _labelled(
        GaugeMetricFamily("routed_neighbors", "Neighbours, by state.", labels=["state"]),
        Counter(neighbor.state for neighbor in router.view.neighbors()),
        ("up", "connecting", "refused"),
    )
    yield CounterMetricFamily(
        "routed_neighbor_flaps", "Adjacencies lost.", statistics.neighbor_losses
    )
    yield _labelled(
        CounterMetricFamily(
            "routed_neighbor_allowances", "Times a late neighbour got more time.", labels=["cause"]
        ),
        statistics.allowances,
        ("overload", "congestion"),
    )
    statuses = Counter(
        STATUS_NAMES[tree.status]
        for name, tree in router.view.trees()
        if name != router.id and tree.status != ISOLATED
    )
    statuses["isolated"] = len(daemon.event_log.unreachable)
    yield _labelled(
        GaugeMetricFamily("routed_destinations", "Other routers, by status.", labels=["status"]),
        statuses,
        STATUS_NAMES,
    )
    yield CounterMetricFamily(
        "routed_disconnections", "Times a router was found cut off.", statistics.disconnections
    )
    yield _labelled(
        CounterMetricFamily("routed_rule_firings", "Rules fired.", labels=["rule"]),
        statistics.rules,
        router.engine.rules,
    )
    yield _histogram(
        "routed_outage_seconds",
        "Time from losing the path to a router until having one again.",
        statistics.outages,
    )


def _measured_links(daemon: Daemon) -> Iterator[Metric]:
    """The worst of each interface."""
    families = {
        name: GaugeMetricFamily(f"routed_link_{name}", text, labels=["interface", *more])
        for name, text, *more in (
            ("cost", "The cost of a measured link."),
            ("round_trip_seconds", "Its shortest recent round trip."),
            ("loss_ratio", "The share of its recent hellos that was lost.", "direction"),
        )
    }
    worst: dict[tuple[str, ...], float] = {}
    for neighbor in daemon.router.view.neighbors():
        if quality := neighbor.details.quality:
            interface = neighbor.interface.name
            for key, value in {
                ("cost", interface): neighbor.cost,
                ("round_trip_seconds", interface): quality.round_trip,
                ("loss_ratio", interface, "in"): quality.loss_in,
                ("loss_ratio", interface, "out"): quality.loss_out,
            }.items():
                if value is not None:
                    worst[key] = max(value, worst.get(key, 0))
    for (name, *labels), value in worst.items():
        families[name].add_metric(labels, value)
    yield from families.values()
    yield CounterMetricFamily(
        "routed_link_cost_changes", "Costs set by measurement.", daemon.statistics.cost_changes
    )


def _datagrams(daemon: Daemon) -> Iterator[Metric]:
    counters, kinds = daemon.router.counters, dict.fromkeys(wire.KIND_NAMES)
    for verb, counts in (("sent", counters.sent), ("received", counters.received)):
        name, text = f"routed_datagrams_{verb}", f"Datagrams {verb}, by kind."
        yield _labelled(CounterMetricFamily(name, text, labels=["kind"]), counts, kinds)
    yield _labelled(
        CounterMetricFamily("routed_datagrams_dropped", "Datagrams ignored.", labels=["reason"]),
        counters.dropped,
        DROP_REASONS,
    )
    yield CounterMetricFamily(
        "routed_retransmissions", "Updates sent again.", counters.retransmissions
    )
    yield CounterMetricFamily(
        "routed_send_errors", "Datagrams that the kernel refused.", daemon.statistics.send_errors
    )
    yield CounterMetricFamily(
        "routed_prefixes_rejected",
        "Announced prefixes that are malformed or never routed.",
        daemon.router.rejected_prefixes,
    )


def _host(daemon: Daemon) -> Iterator[Metric]:
    kernel, statistics = daemon.fib.kernel, daemon.statistics
    yield _labelled(
        GaugeMetricFamily("routed_interfaces", "Selected interfaces, by state.", labels=["state"]),
        Counter(status.state for status in daemon.interfaces.statuses.values()),
        ("up", "passive", "down", "waiting", "unusable"),
    )
    installed, backups = (kernel.count_installed(daemon.fib.metric + n) for n in (0, 1))
    yield _labelled(
        GaugeMetricFamily("routed_routes", "Learned routes, by state.", labels=["state"]),
        {"installed": installed, "backup": backups, "refused": len(kernel.refused)},
        ("installed", "backup", "refused"),
    )
    yield _labelled(
        CounterMetricFamily("routed_requests_refused", "Local requests refused.", labels=["kind"]),
        statistics.refusals,
        ("control", "scrape", "reload"),
    )
    yield CounterMetricFamily("routed_kernel_writes", "Route changes written.", kernel.writes)
    writers = kernel, daemon.fib.pins, daemon.switching
    tables = daemon.multicast.table, daemon.switching.table, daemon.transit_filter.table
    yield CounterMetricFamily(
        "routed_kernel_errors",
        "Changes to routes and rules refused.",
        sum(w.errors for w in writers) + sum(table.errors for table in tables),
    )
    yield CounterMetricFamily(
        "routed_kernel_repairs",
        "Routes and rules restored after others changed them.",
        sum(w.repairs for w in writers) + daemon.multicast.repairs,
    )
    yield _histogram(
        "routed_kernel_write_seconds", "Time to write a batch of routes.", statistics.kernel_writes
    )
    yield _histogram("routed_event_loop_lag_seconds", "How late timers fire.", statistics.loop_lag)


def _drains_and_problems(daemon: Daemon) -> Iterator[Metric]:
    drain = daemon.drain
    yield GaugeMetricFamily(
        "routed_drained", "1 if the whole router is drained.", drain.whole_router
    )
    yield GaugeMetricFamily(
        "routed_drained_interfaces", "Interfaces drained by name.", len(drain.interfaces)
    )
    yield _labelled(
        GaugeMetricFamily(
            "routed_host_problems", "Sysctls that lose traffic, by check.", labels=["check"]
        ),
        Counter(problem.check for problem in daemon.host_watch.problems if problem.loses_traffic),
        CHECKS,
    )


def _bypasses(daemon: Daemon) -> Iterator[Metric]:
    view = daemon.router.view
    yield _labelled(
        GaugeMetricFamily("routed_bypasses", "Links, by their bypass's state.", labels=["state"]),
        Counter(bypass.state for bypass in view.bypasses()),
        BYPASS_STATES,
    )
    yield GaugeMetricFamily(
        "routed_bypasses_lost",
        "Links that had a bypass and have none.",
        daemon.event_log.lost_bypasses,
    )
    yield CounterMetricFamily(
        "routed_bypass_uses", "Failed links that a bypass took over.", daemon.statistics.bypass_uses
    )
    yield GaugeMetricFamily(
        "routed_bypass_labels", "Bypasses that pass or end here.", len(view.labels.incoming)
    )
    yield GaugeMetricFamily(
        "routed_bypass_available",
        "0 if nftables keeps bypasses off.",
        not daemon.switching.table.problem,
    )


def _groups_and_pins(daemon: Daemon) -> Iterator[Metric]:
    view, multicast = daemon.router.view, daemon.multicast
    yield _labelled(
        GaugeMetricFamily("routed_groups", "Groups, by this router's status.", labels=["status"]),
        Counter(steiner.STATUS_NAMES[view.group(group).status] for group in view.groups),
        steiner.STATUS_NAMES,
    )
    yield GaugeMetricFamily("routed_groups_joined", "Groups joined.", len(daemon.joined))
    yield GaugeMetricFamily(
        "routed_group_branches",
        "Neighbours on group trees, summed over the groups.",
        view.group_branches(),
    )
    yield _labelled(
        CounterMetricFamily("routed_group_rule_firings", "Group rules fired.", labels=["rule"]),
        daemon.statistics.group_rules,
        ("join", "leave", *steiner.RULES),
    )
    yield GaugeMetricFamily(
        "routed_multicast_available", "0 if groups are off.", not multicast.table.problem
    )
    yield _labelled(
        GaugeMetricFamily("routed_pins", "Pins that end or pass here.", labels=["state"]),
        Counter("waiting" if pin.problem else "pinned" for pin in view.pins.values()),
        ("pinned", "waiting"),
    )
    yield GaugeMetricFamily(
        "routed_pin_rules", "Policy rules of pins.", len(daemon.fib.pins.installed)
    )


def _igmp(daemon: Daemon) -> Iterator[Metric]:
    multicast = daemon.router.view.multicast
    lans, by_interface = multicast.lans().values(), ["interface"]
    yield _labelled(
        GaugeMetricFamily("routed_igmp_groups", "Groups that hosts joined.", labels=by_interface),
        {lan.name: len(lan.groups) for lan in lans},
        (),
    )
    yield _labelled(
        GaugeMetricFamily("routed_igmp_forwarder", "1 if it serves the LAN.", labels=by_interface),
        {lan.name: int(lan.is_forwarder) for lan in lans},
        (),
    )
    yield CounterMetricFamily("routed_igmp_received", "IGMP and MLD received.", multicast.received)
    yield _labelled(
        CounterMetricFamily("routed_igmp_dropped", "IGMP and MLD ignored.", labels=["reason"]),
        multicast.dropped,
        ("malformed", "rate", "limit"),
    )


def _services(daemon: Daemon) -> Iterator[Metric]:
    services, by_prefix = daemon.services, ["prefix"]
    announced = {prefix.show(own): 1 for own in services.announced}
    checks = {prefix.show(own): health for own, health in services.checks.items()}
    yield _labelled(
        GaugeMetricFamily("routed_service_announced", "1 while it is announced.", labels=by_prefix),
        announced,
        checks,
    )
    yield _labelled(
        GaugeMetricFamily("routed_service_up", "1 while its check passes.", labels=by_prefix),
        {name: int(health.is_up) for name, health in checks.items()},
        (),
    )
    yield _labelled(
        CounterMetricFamily(
            "routed_service_check_failures", "Checks that failed.", labels=by_prefix
        ),
        {name: health.failures for name, health in checks.items()},
        (),
    )


def _labelled(
    family: GaugeMetricFamily | CounterMetricFamily, counts: Mapping[str, int], known: Iterable[str]
) -> Metric:
    """Series start at zero, so that Prometheus sees their first increase."""
    for label in dict.fromkeys([*known, *counts]):
        family.add_metric([label], counts.get(label, 0))
    return family


def _histogram(name: str, text: str, histogram: Histogram) -> Metric:
    bounds = [*map(str, histogram.bounds), "+Inf"]
    buckets = list(zip(bounds, accumulate(histogram.counts), strict=True))
    return HistogramMetricFamily(name, text, buckets, histogram.total)
