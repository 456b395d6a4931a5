"""Files that are easily misread: links listed twice, slips in names, odd edges of matrices."""

import json

import pytest

from routed.errors import UserError
from routed.topology import sources
from tests.unit.topologies.samples import described, read

ARCS = [("a", "b", 2), ("b", "a", 5), ("b", "c", 3), ("c", "b", 3)]


def node_link(arcs, **fields):
    links = [{"source": a, "target": b, "cost": cost} for a, b, cost in arcs]
    return json.dumps({"nodes": [{"id": name} for name in "abc"], "links": links, **fields})


def edge_list(arcs):
    return "".join(f"{a} {b} {cost}\n" for a, b, cost in arcs)


def dot(arcs):
    return f"graph {{\n{''.join(f'{a} -- {b} [cost={cost}];' for a, b, cost in arcs)} }}"


def gml(arcs, setting="directed 0"):
    nodes = "".join(f'node [ id "{name}" ]\n' for name in "abc")
    edges = "".join(f'edge [ source "{a}" target "{b}" cost {cost} ]\n' for a, b, cost in arcs)
    return f"graph [ {setting}\n{nodes}{edges}]"


def graphml(arcs):
    edges = (
        f'<edge source="{a}" target="{b}"><data key="cost">{x}</data></edge>' for a, b, x in arcs
    )
    return f'<graphml><key id="cost"/><graph>{"".join(edges)}</graph></graphml>'


def netjson(arcs):
    return node_link(arcs, type="NetworkGraph", protocol="olsr", metric="etx")


@pytest.mark.parametrize("write", [node_link, netjson, edge_list, dot, gml, graphml])
def test_a_link_listed_both_ways_is_one_link(write):
    network = read(write(ARCS))
    assert described(network) == "a-b:5 b-c:3"
    assert any("opposite edges are one link" in note for note in network.notes)
    assert not network.is_directed


@pytest.mark.parametrize("write", [netjson, edge_list])
def test_also_if_other_links_are_listed_once(write):
    assert described(read(write(ARCS[:3]))) == "a-b:5 b-c:3"


@pytest.mark.parametrize(
    "text",
    [
        node_link(ARCS, multigraph=True),
        gml(ARCS, "multigraph 1"),
        "a:eth1 b:eth1\nb:eth2 a:eth2\nb:eth3 c:eth1\nc:eth2 b:eth4\n",
        edge_list([ARCS[0], ARCS[0], ARCS[2], ARCS[2]]),
    ],
)
def test_parallel_links_stay_where_the_file_means_them(text):
    assert len(read(text).links) == 4


@pytest.mark.parametrize(
    "text",
    [
        ",A,B,C/a,0,1,2/b,1,0,3/c,2,3,0",
        ",a,b,c/,0,1,2/,1,0,3/,2,3,0",
        "x,a,b,c/,0,1,2/,1,0,3/,2,3,0",
        "b,a,c,/1,0,2,a/0,1,3,b/3,2,0,c",
        ",a,b,c,Remarks/a,0,1,2,new/b,1,0,3/c,2,3,0,checked",
    ],
)
def test_the_edges_of_a_matrix(text):
    assert described(read(text.replace("/", "\n"))) == "a-b:1 a-c:2 b-c:3"


@pytest.mark.parametrize("slip", ["Ulm.", "\uff35\uff4c\uff4d"])
def test_a_slip_in_a_name_adds_no_router_unless_it_is_quoted(slip):
    with pytest.raises(UserError, match=f"line 3: '{slip}' and 'Ulm' differ only"):
        read(f"Ulm Bonn\nBonn Kiel\nKiel {slip}\n")
    network = read(f'Ulm Bonn\nBonn Kiel\nKiel "{slip}"\n')
    assert len(network.routers) == 4
    assert "are two routers" in network.notes[0]


@pytest.mark.parametrize("name", ["{a", "a {b}", 'a "{b"'])
@pytest.mark.parametrize("separator", " ,")
def test_a_quoted_name_may_have_a_brace(name, separator):
    cell = '"' + name.replace('"', '""') + '"'
    assert described(read(f"{cell}{separator}c\nc{separator}d\n")) == f"{name}-c:1 c-d:1"


def test_containerlab_variables_take_their_defaults():
    network = read(
        "topology:\n  nodes:\n    ${A:=r1}:\n    ${B:-r2}:\n"
        "  links:\n    - endpoints: [${A}:eth1, '${B:-r2}:eth1']\n"
    )
    assert described(network) == "r1-r2:1"
    assert "default of A, B" in network.notes[-1]


def test_an_inet_file_is_named():
    with pytest.raises(UserError, match="an Inet file"):
        read("3 2\n0\t71\t40\n1\t5\t93\n2\t8\t12\n0\t1\t66\n1\t2\t81\n")


def test_a_seed_gives_another_random_network_of_the_same_size():
    usual, first, again, second = (sources.load(f"random/20{x}") for x in ("", "@1", "@1", "@2"))
    assert first == again
    assert usual.links != first.links != second.links
    assert usual.routers == first.routers
    with pytest.raises(UserError, match="the size is a number"):
        sources.load("ring/20@1")
