"""Makes events from the names of routers. Raises UserError for those that do not fit."""

from collections.abc import Sequence
from typing import Final

from routed.algorithms.state import CORRECT
from routed.errors import UserError
from routed.protocol.corruption import Corruption
from routed.protocol.prefix import Address, parse_group
from routed.scenario.model import Event
from routed.topology.model import Topology
from routed.topology.shaping import ShapeChange

DEFAULT_GROUP: Final = parse_group("239.1.1.1")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 2 else f"{names[0]} and {len(names) - 1} more"


def _links(topology: Topology, ends: Sequence[str]) -> tuple[int, ...]:
    if len(ends) != 2:
        raise UserError('name the two ends of a link, as in ["a", "b"]')
    return tuple(topology.links_between(*ends))


def cut(topology: Topology, ends: Sequence[str]) -> Event:
    return Event(f"cut {' - '.join(ends)}", cut=_links(topology, ends))


def cut_one(topology: Topology, link: int) -> Event:
    """Of several between the same routers, or a whole LAN."""
    if not 0 <= link < len(topology.links):
        raise UserError(f"{topology.name} has no link {link}; they are numbered from 0")
    return Event(f"cut {' - '.join(topology.links[link].ends)}", cut=(link,))


def silence(topology: Topology, ends: Sequence[str]) -> Event:
    return Event(f"silence {' - '.join(ends)}", silence=_links(topology, ends))


def heal(topology: Topology, ends: Sequence[str]) -> Event:
    """Without ends, every link and router."""
    if ends:
        return Event(f"heal {' - '.join(ends)}", heal=_links(topology, ends))
    return Event("heal all", heal=tuple(range(len(topology.links))), start=tuple(topology.routers))


def link(topology: Topology, ends: Sequence[str], cost: int | None, change: ShapeChange) -> Event:
    return change_links(ends, _links(topology, ends), cost, change)


def change_links(
    ends: Sequence[str], links: Sequence[int], cost: int | None, change: ShapeChange
) -> Event:
    name, costs = " - ".join(ends), () if cost is None else tuple((x, cost) for x in links)
    if change.given():
        title = f"link {name}: {change}" + ("" if cost is None else f", cost {cost}")
        return Event(title, costs=costs, shapes=tuple((x, change) for x in links))
    if cost is None:
        raise UserError("say what changes: cost, delay, jitter, loss or rate")
    return Event(f"cost {name} = {cost}", costs=costs)


def partition(topology: Topology, side: Sequence[str]) -> Event:
    border = topology.links_leaving(set(side))
    if not border:
        raise UserError("no link joins these routers to any other")
    return Event(f"partition {_listed(side)}", cut=tuple(border))


def crash(topology: Topology, routers: Sequence[str]) -> Event:
    return Event(f"crash {_listed(routers)}", crash=tuple(routers))


def stop(topology: Topology, routers: Sequence[str]) -> Event:
    return Event(f"stop {_listed(routers)}", stop=tuple(routers))


def start(topology: Topology, routers: Sequence[str]) -> Event:
    return Event(f"start {_listed(routers)}", start=tuple(routers))


def join(topology: Topology, routers: Sequence[str], group: Address = DEFAULT_GROUP) -> Event:
    return Event(f"join {_listed(routers)}", join=tuple((router, group) for router in routers))


def leave(topology: Topology, routers: Sequence[str], group: Address = DEFAULT_GROUP) -> Event:
    return Event(f"leave {_listed(routers)}", leave=tuple((router, group) for router in routers))


def _cables(topology: Topology, routers: Sequence[str]) -> tuple[int, ...]:
    """A LAN stays up when one of its members fails."""
    links = enumerate(topology.links)
    return tuple(i for i, (ends, _) in links if len(ends) == 2 and set(ends) & set(routers))


def power_off(topology: Topology, routers: Sequence[str]) -> Event:
    cables = _cables(topology, routers)
    return Event(
        f"power off {_listed(routers)}", cut=cables, crash=tuple(routers), wipe=tuple(routers)
    )


def power_on(topology: Topology, routers: Sequence[str]) -> Event:
    cables = _cables(topology, routers)
    return Event(f"power on {_listed(routers)}", heal=cables, start=tuple(routers))


def corrupt(topology: Topology, router: str, corruption: Corruption) -> Event:
    if router == corruption.destination:
        raise UserError(f"{router} is the root of its own tree; name another destination")
    if corruption.parent:
        topology.links_between(router, corruption.parent)
    suffix = "" if corruption.distance is None else f" = {corruption.distance}"
    return Event(f"corrupt {router}{suffix}", corrupt=((router, corruption),))


def plant_loop(topology: Topology, cycle: Sequence[str], destination: str) -> Event:
    """Each takes the next as its parent, and sees nothing wrong until its neighbours speak."""
    if len(set(cycle)) != len(cycle) or len(cycle) < 2 or destination in cycle:
        raise UserError("name two or more different routers, none of them the destination")
    corruptions = []
    distance = sum(link.cost for link in topology.links) * 2
    for router, parent in zip(cycle, (*cycle[1:], cycle[0]), strict=True):
        corruption = Corruption(destination, distance, parent, CORRECT, forge_mirror=True)
        corruptions.append((router, corruption))
        distance -= topology.links[topology.links_between(router, parent)[-1]].cost
    return Event(f"loop of {len(cycle)}", corrupt=tuple(corruptions))
