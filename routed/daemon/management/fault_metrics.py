"""The metrics that name neighbours and unreachable routers, and count the traffic on links.

There may be thousands of these series. So only their figures are copied between two steps, and
the thread that serves the scrape makes series of them.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Final, TypeAlias

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from routed.daemon.daemon import Daemon
from routed.linux.host import traffic
from routed.protocol.adjacency.history import NAMES_EXPIRE, NeighborRecord

_Figures: TypeAlias = defaultdict[str, list[tuple[tuple[str, ...], float]]]  # by metric

_OF_NEIGHBOR: Final = "router_id", "interface", "neighbor", "link"
_OF_LINK: Final = "interface", "direction"
_METRICS: Final[Mapping[str, tuple[Sequence[str], str]]] = {
    "neighbor_up": (_OF_NEIGHBOR, "0 once the neighbour is lost."),
    "neighbor_changed_timestamp_seconds": (_OF_NEIGHBOR, "When it came up or was lost."),
    "neighbor_losses_total": (_OF_NEIGHBOR, "Times it was lost."),
    "neighbor_cost": (_OF_NEIGHBOR, "The cost of the link to it."),
    "neighbor_bypass": ((*_OF_NEIGHBOR, "state"), "The state of the link's bypass."),
    "neighbor_repair_seconds": (_OF_NEIGHBOR, "How long its latest loss took to repair."),
    "neighbor_hellos_received_total": (_OF_NEIGHBOR, "Its hellos that arrived."),
    "neighbor_hellos_lost_total": (_OF_NEIGHBOR, "Its hellos that the link lost."),
    "neighbors_unnamed": ((), "Neighbours that are up, and beyond the limit on names."),
    "unreachable_timestamp_seconds": (("router",), "Since when that router is out of reach."),
    "ongoing_outage_seconds": ((), "The age of the oldest outage that has not ended."),
    "link_packets_total": (_OF_LINK, "Packets, as the kernel counts them."),
    "link_bytes_total": (_OF_LINK, "Bytes, as the kernel counts them."),
    "link_dropped_packets_total": (_OF_LINK, "Packets that the interface dropped or spoiled."),
    "bypass_packets_total": (("role",), "Packets on bypasses that pass or end here."),
    "bypass_bytes_total": (("role",), "Bytes on bypasses that pass or end here."),
    "no_route_packets_total": (("family", "origin"), "Packets dropped for want of a route."),
}


def snapshot(daemon: Daemon, now: float) -> Iterator[Metric]:
    figures: _Figures = defaultdict(list)
    records, to_wall_clock = daemon.router.view.history(now), time.time() - time.monotonic()
    _add_neighbors(figures, daemon, records, now, to_wall_clock)
    _add_unreachable(figures, daemon, records, now, to_wall_clock)
    _add_traffic(figures, daemon)
    return _families(figures)


def _families(figures: _Figures) -> Iterator[Metric]:
    for name, (labels, text) in _METRICS.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"routed_{name}", text, labels=labels)
        for values, figure in figures[name]:
            family.add_metric(values, figure)
        yield family


def _add_neighbors(
    figures: _Figures,
    daemon: Daemon,
    records: list[NeighborRecord],
    now: float,
    to_wall_clock: float,
) -> None:
    own_id, view = daemon.router.id, daemon.router.view
    costs, repairs = view.link_costs(), daemon.event_log.outages.repair_times(now)
    bypasses = {(bypass.interface, bypass.router): bypass.state for bypass in view.bypasses()}
    for record in records:
        key = record.interface, record.router
        labels = own_id, *key, " - ".join(sorted((own_id, record.router)))
        for name, figure in (
            ("neighbor_up", bool(record.sessions)),
            ("neighbor_changed_timestamp_seconds", round(record.changed_at + to_wall_clock, 2)),
            ("neighbor_losses_total", record.losses),
            ("neighbor_cost", costs.pop(key, record.cost)),
            ("neighbor_repair_seconds", repairs.get(record.failure, 0) if record.failure else 0),
            ("neighbor_hellos_received_total", record.hellos.received),
            ("neighbor_hellos_lost_total", record.hellos.lost),
        ):
            figures[name].append((labels, figure))
        figures["neighbor_bypass"].append(((*labels, bypasses.get(key, "none")), 1))
    figures["neighbors_unnamed"].append(((), len(costs)))


def _add_unreachable(
    figures: _Figures,
    daemon: Daemon,
    records: list[NeighborRecord],
    now: float,
    to_wall_clock: float,
) -> None:
    """Only the routers at the edge of a partition name the others, or all would name all."""
    outages = daemon.event_log.outages
    figures["ongoing_outage_seconds"].append(((), outages.longest(now)))
    if any(not record.sessions and record.router in outages.unreachable for record in records):
        figures["unreachable_timestamp_seconds"] = [
            ((router,), round(since + to_wall_clock, 2))
            for router, since in outages.unreachable.items()
            if now < since + NAMES_EXPIRE
        ]


def _add_traffic(figures: _Figures, daemon: Daemon) -> None:
    for index in daemon.interfaces.statuses:
        link, counts = daemon.links.by_index.get(index), traffic.of_link(daemon.commands, index)
        if link and counts:
            for name, inbound, outbound in (
                ("link_packets_total", counts.packets_in, counts.packets_out),
                ("link_bytes_total", counts.bytes_in, counts.bytes_out),
                (
                    "link_dropped_packets_total",
                    counts.dropped_in + counts.errors_in,
                    counts.dropped_out + counts.errors_out,
                ),
            ):
                figures[name] += ((link.name, "in"), inbound), ((link.name, "out"), outbound)
    for role, (packets, size) in daemon.switching.traffic().items():
        figures["bypass_packets_total"].append(((role,), packets))
        figures["bypass_bytes_total"].append(((role,), size))
    figures["no_route_packets_total"] = list(traffic.without_route().items())
