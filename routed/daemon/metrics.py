"""Prometheus metrics. Names are a stable interface, and no label takes text from the network."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from routed import __version__
from routed.algorithms.state import ISOLATED, STATUS_NAMES
from routed.daemon.daemon import Daemon
from routed.daemon.statistics import BOUNDS, Histogram
from routed.protocol import wire
from routed.protocol.events import DROP_REASONS


def snapshot(daemon: Daemon) -> list[Metric]:
    """Runs between two steps of the router, so the figures agree with each other."""
    daemon.journal.catch_up(daemon.loop.time())
    return [*_protocol(daemon), *_datagrams(daemon), *_host(daemon)]


def _protocol(daemon: Daemon) -> Iterator[Metric]:
    router, statistics = daemon.router, daemon.statistics
    info = GaugeMetricFamily(
        "routed_build_info", "The daemon's release.", labels=["version", "protocol", "router_id"]
    )
    info.add_metric([__version__, router.engine.name, router.id], 1)
    yield info
    yield _labelled(
        GaugeMetricFamily("routed_neighbors", "Neighbours, by state.", labels=["state"]),
        Counter(neighbor.state for neighbor in router.neighbors()),
        ("up", "connecting", "refused"),
    )
    yield CounterMetricFamily(
        "routed_neighbor_flaps", "Adjacencies lost.", statistics.neighbor_losses
    )
    statuses = Counter(
        STATUS_NAMES[tree.state.status]
        for name, tree in router.forest.trees.items()
        if name != router.id and tree.state.status != ISOLATED
    )
    statuses["isolated"] = len(daemon.journal.unreachable)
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
        daemon.router.library.rejected_prefixes,
    )


def _host(daemon: Daemon) -> Iterator[Metric]:
    kernel, statistics = daemon.fib.kernel, daemon.statistics
    yield _labelled(
        GaugeMetricFamily("routed_interfaces", "Selected interfaces, by state.", labels=["state"]),
        Counter(status.state for status in daemon.interfaces.statuses.values()),
        ("up", "passive", "down", "waiting", "unusable"),
    )
    installed = len(kernel.confirmed.get(daemon.fib.metric, ()))
    yield _labelled(
        GaugeMetricFamily("routed_routes", "Learned routes, by state.", labels=["state"]),
        {"installed": installed, "refused": len(kernel.refused)},
        ("installed", "refused"),
    )
    yield _labelled(
        CounterMetricFamily("routed_requests_refused", "Local requests refused.", labels=["kind"]),
        statistics.refusals,
        ("control", "scrape", "reload"),
    )
    yield CounterMetricFamily("routed_kernel_writes", "Route changes written.", kernel.writes)
    yield CounterMetricFamily("routed_kernel_errors", "Route changes refused.", kernel.errors)
    yield CounterMetricFamily(
        "routed_kernel_repairs", "Routes restored after others changed them.", kernel.repairs
    )
    yield _histogram(
        "routed_kernel_write_seconds", "Time to write a batch of routes.", statistics.kernel_writes
    )
    yield _histogram("routed_event_loop_lag_seconds", "How late timers fire.", statistics.loop_lag)


def _labelled(
    family: GaugeMetricFamily | CounterMetricFamily, counts: Mapping[str, int], known: Iterable[str]
) -> Metric:
    """Series start at zero, so that Prometheus sees their first increase."""
    for label in dict.fromkeys([*known, *counts]):
        family.add_metric([label], counts.get(label, 0))
    return family


def _histogram(name: str, text: str, histogram: Histogram) -> Metric:
    bounds = [*map(str, BOUNDS), "+Inf"]
    buckets = list(zip(bounds, accumulate(histogram.counts), strict=True))
    return HistogramMetricFamily(name, text, buckets, histogram.total)
