"""The parts of the exhaustive search: its scenarios, its reductions, and two origins."""

from itertools import product
from math import inf

import networkx as nx
import pytest

from proof.exploration.variants import changed
from routed.exploration import link as links
from routed.exploration.depths import explore
from routed.exploration.families import Family, seen_from
from routed.exploration.link import entry_of
from routed.exploration.origins import Origins
from routed.exploration.routers import Design, Routers
from routed.exploration.rules import label_of
from routed.exploration.scenarios import parse
from routed.exploration.search import Search
from routed.exploration.survey import Counterexample, Survey
from routed.exploration.system import System
from routed.protocol.routing.engine import ENGINES, Rsp
from routed.protocol.routing.table import Table


@pytest.mark.parametrize(("routers", "count"), [(2, 1), (3, 2), (4, 6), (5, 21)])
def test_a_family_has_every_connected_graph(routers, count):
    assert len(Family(routers, (1,), 0, 0, 0).graphs()) == count


def test_a_family_has_every_scenario_once():
    def as_graph(scenario):
        graph = nx.Graph([(*pair, {"history": history}) for pair, history in scenario.links])
        for router in graph:
            graph.nodes[router]["restarts"] = scenario.restarts.count(router)
        return graph

    family = Family(3, (1, 2), faults=1, drops=1, restarts=1)
    listed = [as_graph(s) for graph in family.graphs() for s in family.scenarios(graph)]
    for pairs in (["0-1", "1-2"], ["0-1", "0-2", "1-2"]):
        for costs in product((1, 2), repeat=len(pairs)):
            words = [f"{pair}:{cost}" for pair, cost in zip(pairs, costs, strict=True)]
            texts = [" ".join(words + restart) for restart in ([], ["0,restart"], ["1,restart"])]
            for fault in ("cut", "silence", "drop", "heal", 3 - costs[-1]):
                texts.append(f"{' '.join(words)},{fault}")
            for graph in map(as_graph, map(parse, texts)):
                alike = (nx.is_isomorphic(graph, g, dict.__eq__, dict.__eq__) for g in listed)
                assert sum(alike) == 1


def test_a_destination_becomes_router_0():
    standard, names = seen_from(parse("0-1,drop 1-2:2,drop"), 2)
    assert standard == parse("0-1:2,cut,heal 1-2,drop") and names == (2, 1, 0)


def unreduced(system):
    """Every state of the routers, with each message's arrival a step of its own."""
    table, rules, conduct = system.routers.table, system.routers.rules, system.routers.table.conduct

    def views(router, all_links):
        ends = zip(system.ports[router], system.places[router].sides, strict=True)
        return tuple(links.view(all_links[port], side) for port, side in ends)

    def following(states, all_links):
        for port, link in enumerate(all_links):
            for new in links.silent_steps(link):
                yield states, (*all_links[:port], new, *all_links[port + 1 :])
        for router, neighbors, sides in system.places[1:]:
            ends, seen = (
                list(zip(system.ports[router], sides, strict=True)),
                views(router, all_links),
            )
            is_acked = all(links.is_acked(all_links[port], side, conduct) for port, side in ends)
            for acked in {False, is_acked}:
                for state in rules.outcomes(neighbors, states[router], seen, acked):
                    options = [[link] for link in all_links]
                    for (port, side), v, view in zip(ends, neighbors, seen, strict=True):
                        entry = entry_of(state, label_of(v, view.session)) if v else None
                        options[port] = links.published(all_links[port], side, entry)
                    for new in product(*options):
                        yield (*states[:router], state, *states[router + 1 :]), new

    def is_stable(states, all_links):
        return all(
            rules.tiers(neighbors, states[router], views(router, all_links)) is not None
            for router, neighbors, _ in system.places[1:]
        )

    waiting = [
        (tuple(node.state for node in nodes), tuple(table.links[number] for number in numbers))
        for nodes, numbers in system.starts()
    ]
    met = set(waiting)
    while waiting:
        new = set(following(*waiting.pop())) - met
        met |= new
        waiting += new
    return {states for states, all_links in met if is_stable(states, all_links)}, len(met)


@pytest.mark.parametrize("engine", ENGINES.values())
@pytest.mark.parametrize("scenario", ["0-1,cut 1-2,2 0-2:3", "0-1,cut,heal 1-2"])
def test_the_reductions_lose_no_state_of_the_routers(scenario, engine):
    system = System(Routers(Design(engine())), parse(scenario))
    search = Search(system)
    found = {tuple(node.state for node in c.nodes) for c, _ in search.configurations()}
    expected, count = unreduced(system)
    assert found == expected and search.states < count / 5


@pytest.mark.parametrize("engine", ENGINES)
def test_a_triangle_survives_any_fault(engine):
    family = Family(3, (1, 2), faults=1, drops=1, restarts=1)
    tally = explore(engine, family, family.graphs()[-1])  # or it raises a Counterexample
    assert tally.states > tally.searches > 0


@pytest.mark.parametrize(
    ("rule", "scenario"), [("R_C", "0-1:2,1 1-2"), ("R_R", "0-1,2 1-2"), ("R_I", "0-1,cut 1-2")]
)
def test_a_wrong_quiet_state_is_found(rule, scenario):
    engine = changed(Rsp, lambda moves, *view: [m for m in moves(*view) if m.rule != rule])
    with pytest.raises(Counterexample, match="1 stays wrong"):
        Survey(Design(engine)).check(parse(scenario), (0,))


class FollowsAllFrozenTrees(Table):
    def nearest(self, prefix):
        origins, rank = super().nearest(prefix)
        both = [offer for offer in self.origins[prefix] if offer.prefixes]
        return both if rank == inf and len(both) == 2 else origins, rank


class NeverHolds(Table):
    def offer(self, offer, *facts):
        super().offer(offer, *facts)
        self.release(offer)


@pytest.mark.parametrize("table", [FollowsAllFrozenTrees, NeverHolds])
def test_two_frozen_origins_loop_only_without_the_rules_of_the_table(table):
    scenario = parse("0-2,cut 2-3 3-4 4-5 1-5,cut")
    survey = Survey(Design(Rsp()))
    survey.check(scenario, (0, 1))
    assert survey.origins.pairs
    with pytest.raises(
        Counterexample, match=r"Towards origin 0.*\nTowards origin 1.*\nPackets loop"
    ):
        Survey(Design(Rsp()), Origins(table)).check(scenario, (0, 1))
