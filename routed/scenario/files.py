"""Scenario files, as docs/simulator.md describes them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Final

from routed.errors import UserError
from routed.inputs import engine_files, toml_files, values
from routed.inputs.toml_files import Section
from routed.protocol.corruption import NO_PARENT, Corruption
from routed.protocol.prefix import parse_group
from routed.protocol.routing.engine import ENGINES
from routed.scenario import built_in, events
from routed.scenario.model import Conditions, Event, Scenario
from routed.scenario.settings import BASELINE as BASELINE
from routed.topology import delays, shaping, sources
from routed.topology.model import Topology

PROTOCOLS: Final = (*ENGINES, BASELINE)

_PLAIN: Final[dict[str, Callable[[Topology, Sequence[str]], Event]]] = {
    verb.__name__: verb
    for verb in (
        events.cut,
        events.silence,
        events.heal,
        events.partition,
        events.crash,
        events.stop,
        events.start,
        events.power_off,
        events.power_on,
    )
}
ACTIONS: Final = (*_PLAIN, "link", "corrupt", "loop", "join", "leave")
_DETAILS: Final = (
    *("after", "cost", *shaping.READERS),
    *("destination", "distance", "parent", "status", "for", "group"),
)


def protocols(text: str, from_flag: bool = False, known: Sequence[str] = PROTOCOLS) -> list[str]:
    """One name, several with commas between them, or `all`.

    An engine's file is code, so only a flag may name one.
    """
    chosen: dict[str, None] = {}
    for word in map(str.strip, text.split(",")):
        if not engine_files.is_file(word):
            name = values.choice(word, (*known, "all"))
            chosen |= dict.fromkeys(known if name == "all" else [name])
        elif from_flag:
            chosen[engine_files.choose(word)] = None
        else:
            raise ValueError("a scenario never loads code; give an engine's file to --protocol")
    names = list(map(engine_files.name_of, chosen))
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two engines are named {twice[0]}, so their results would be mixed")
    return list(chosen)


def delay(text: str) -> tuple[float, float]:
    """One duration, or a range such as 1ms..5ms."""
    try:
        bounds = [values.duration(part) for part in text.split("..", 1)]
    except ValueError as error:
        raise ValueError(f"{error}; a delay may also be a range, fibre or given") from None
    if not 0 < bounds[0] <= bounds[-1]:
        raise ValueError(f"{text!r} is not a delay above 0, or a range such as 1ms..5ms")
    return bounds[0], bounds[-1]


def with_delay(conditions: Conditions, text: str) -> Conditions:
    """A lab's links do not reorder, so they get the middle of a range."""
    if kind := delays.per_link(text):
        usual = Conditions()
        shortest, longest = usual.min_delay, usual.max_delay
        return conditions._replace(min_delay=shortest, max_delay=longest, link_delay=kind)
    shortest, longest = delay(text)
    middle = (shortest + longest) / 2
    return conditions._replace(min_delay=shortest, max_delay=longest, link_delay=middle)


def load(
    name: str,
    topology: str | None = None,
    destinations: Sequence[str] = (),
    seed: int | None = None,
    unit_costs: bool = False,
    fallback: str | None = None,
    cost_from: str | None = None,
    admit: Callable[[Scenario], None] = lambda scenario: None,
) -> Scenario:
    """A file or a built-in scenario. What is given here overrides the file, but for `fallback`.

    `admit` may refuse the network before any work goes into its events.
    """
    is_built_in = name in built_in.BUILT_IN and not Path(name).is_file()
    if not is_built_in and not Path(name).exists():
        raise UserError(
            f"there is no file {name}, nor such a built-in scenario; "
            + values.near_miss(name, built_in.BUILT_IN)
        )
    top = Section(name, "", {}) if is_built_in else toml_files.load(Path(name))
    named = top.get("topology", str)
    stored_source, has_unit_costs = top.get("cost_from", str), top.get("unit_costs", values.boolean)
    if stored_source and has_unit_costs:
        top.fail("cost_from", "unit_costs sets the costs already; choose one")
    read = partial(sources.load, cost_from=cost_from or stored_source)
    if topology:
        network = read(topology)
    elif named:
        network = top.require("topology", lambda text: read(text, Path(name).parent))
    elif fallback:
        network = read(fallback)
    else:
        raise UserError("name a TOPOLOGY, such as sndlib/germany50 or grid/5")
    if unit_costs or (has_unit_costs and not cost_from):
        network = network.with_unit_costs()

    listed = top.get_list("destinations", str if destinations else network.router)
    chosen = list(dict.fromkeys(map(network.router, destinations or listed)))
    scenario = Scenario(network, chosen or network.routers, conditions=_conditions(top))
    scenario.name, scenario.is_built_in = name, is_built_in
    scenario.unit_costs = bool(unit_costs or (has_unit_costs and not cost_from))
    scenario.cost_from = None if scenario.unit_costs else cost_from or stored_source
    admit(scenario)
    stored_seed = top.get("seed", lambda text: values.whole_number(text, 0, 2**63))
    scenario.seed = stored_seed or 0 if seed is None else seed
    if engines := [p for group in top.get_list("protocol", protocols) for p in group]:
        scenario.protocols = list(dict.fromkeys(engines))
    scenario.events = [read_event(section, scenario) for section in top.sections("event")]
    top.refuse_unknown_keys()
    if is_built_in:
        scenario.events = built_in.BUILT_IN[name](scenario)
    if any(event.join for event in scenario.events) and scenario.destinations != network.routers:
        raise UserError("groups need a path to every router, so leave the destinations out")
    return scenario


def _conditions(top: Section) -> Conditions:
    usual = Conditions()
    return (top.get("delay", partial(with_delay, usual)) or usual)._replace(
        hello_interval=top.get("hello_interval", values.hello_interval) or usual.hello_interval,
        loss=top.get("loss", values.share) or usual.loss,
    )


def read_event(section: Section, scenario: Scenario) -> Event:
    """One [[event]]. The commands of a running lab come this way too."""
    actions = [action for action in ACTIONS if section.has(action)]
    if not actions:
        for detail in _DETAILS:
            section.has(detail)
        section.refuse_unknown_keys()
        section.fail("", f"it does nothing; give it one of {', '.join(ACTIONS)}")
    if len(actions) > 1:
        section.fail(
            actions[1], f"{actions[0]} is here already; start another [[event]] with after = 0"
        )
    action, topology = actions[0], scenario.topology
    after = section.get("after", values.duration)
    if action == "heal" and section.get_list(action, str.casefold) in (["all"], ["true"]):
        return replace(events.heal(topology, ()), after=after)
    routers = section.get_list(action, topology.router)
    if not routers:
        section.fail(action, "it names no router")

    make: Callable[[], Event]
    if action == "link":
        cost, change = link_change(section)
        section.refuse_unknown_keys()
        make = partial(events.link, topology, routers, cost, change)
    elif action == "loop":
        make = partial(
            events.plant_loop, topology, routers, _destination(section, scenario, routers)
        )
    elif action in ("join", "leave"):
        group = section.get("group", parse_group) or events.DEFAULT_GROUP
        make = partial(events.join if action == "join" else events.leave, topology, routers, group)
    elif action == "corrupt":
        make = partial(
            events.corrupt, topology, routers[0], _corruption(section, scenario, routers)
        )
    else:
        make = partial(_PLAIN[action], topology, routers)
    try:
        return replace(make(), after=after)
    except UserError as error:
        section.fail(action, str(error))


def link_change(section: Section) -> tuple[int | None, shaping.ShapeChange]:
    fields = {name: section.get(name, reader) for name, reader in shaping.READERS.items()}
    return section.get("cost", values.cost), shaping.ShapeChange(**fields)


def _destination(section: Section, scenario: Scenario, victims: Sequence[str]) -> str:
    destination = section.get("destination", scenario.topology.router)
    if destination and destination not in scenario.destinations:
        section.fail("destination", f"{destination} is not among the scenario's destinations")
    others = (router for router in scenario.destinations if router not in victims)
    return destination or next(others, scenario.destinations[0])


def _corruption(section: Section, scenario: Scenario, victims: Sequence[str]) -> Corruption:
    def parent(text: str) -> str:
        is_none = text.casefold() == "none" and text not in scenario.topology.routers
        return NO_PARENT if is_none else scenario.topology.router(text)

    if len(victims) > 1:
        section.fail("corrupt", "name one router; start another [[event]] with after = 0")
    corruption = Corruption(
        _destination(section, scenario, victims),
        section.get("distance", values.distance),
        section.get("parent", parent),
        section.get("status", values.status),
    )
    duration = section.get("for", values.duration)
    if corruption == Corruption(corruption.destination):
        section.refuse_unknown_keys()
        section.fail("corrupt", "say what becomes false: distance, parent or status")
    return corruption if duration is None else corruption._replace(duration=duration)
