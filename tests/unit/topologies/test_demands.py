import pytest

from routed.errors import UserError
from routed.topology import demands, sources
from tests.support import topology
from tests.unit.topologies.samples import read

TRIANGLE = topology("a-b b-c a-c")
NATIVE = "DEMANDS (\n D1 ( a b ) 1 5.0 UNLIMITED\n D2 ( c a ) 1 2.5 UNLIMITED\n)\n"
XML = (
    "<demands><demand><source>a</source><target>b</target><demandValue>5</demandValue></demand>"
    "<demand><source>c</source><target>a</target><demandValue>2.5</demandValue></demand></demands>"
)
REPETITA = "DEMANDS 2\nlabel src dest bw\nd0 0 1 5\nd1 2 0 2.5\n"
ONE_WAY = {"b": {"a": 5}, "a": {"c": 2.5}}
BOTH_WAYS = {"b": {"a": 5}, "a": {"b": 5, "c": 2.5}, "c": {"a": 2.5}}


@pytest.fixture
def load(tmp_path):
    def from_text(text, network=TRIANGLE, is_one_way=True):
        (path := tmp_path / "demands").write_text(text.replace("|", "\n"))
        return demands.load(network, path, is_one_way)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "a b 5|c a 2.5",
        "A,B,2|a,b,3|C,a,2.5|b,b,9|b,c,0",
        "Traffic in 2024||from;to;Mbps|a;b;5|c;a;2,5",
        "id,amount,target,source,remark|1,5,b,a,busy|2,2.5,a,c",
        "a -> b 5Mbps|c -> a 2500kbit/s",
        ",a,b,c|a,0,5,|b,-,0,0|c,2.5,0,0",
        "from/to,B,A|a,5,0|c,0,2.5",
        "a b c|a 0 5 0|b 0 0 0|c 2.5 0 0",
        "a b c|0 5 0|0 0 0|2.5 0 0",
        ",a,b,c|,0,5,0|,0,0,0|,2.5,0,0",
        "a 0 5 0|b 0 0 0|c 2.5 0 0",
        "0 5 0|0 0 0|2.5 0 0",
        "a,b,c,,Remarks|0,5,0,a,busy|0,0,0,b|2.5,0,0,c",
        NATIVE,
        f"<network>{XML}</network>",
        REPETITA,
    ],
)
def test_every_form_means_the_same(load, text):
    assert load(text).amounts == ONE_WAY


def test_names_that_are_numbers(load):
    network, wanted = topology("0-1 1-2"), {"1": {"0": 5}, "0": {"2": 2}}
    assert load("0 1 5|2 0 2", network).amounts == wanted
    assert load(",0,1,2|0,0,5,0|1,0,0,0|2,2,0,0", network).amounts == wanted
    with pytest.raises(UserError, match="may be a matrix or a list"):
        load("0 1 0|0 0 0|2 0 0", network)


def test_a_demand_flows_both_ways_unless_the_network_is_directed(load):
    assert load("a b 5|c a 2.5", is_one_way=False).amounts == BOTH_WAYS
    directed = read("digraph { a -> b -> c -> b -> a }")
    assert load("a b 5|c a 2.5", directed, is_one_way=False).amounts == ONE_WAY
    opposite = load("a b 5|b a 1", is_one_way=False)
    assert opposite.amounts == {"a": {"b": 6}, "b": {"a": 6}}
    assert "--one-way" in opposite.notes[-1]


def test_a_header_gives_the_unit(load):
    traffic = load("source,target,Traffic (Gbit/s)|a,b,2|b,c,500Mbps")
    assert traffic.in_bits_per_second(traffic.total) == 2.5e9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a b 1||a x 1", "line 3: test has no router 'x'"),
        ("x y 1|a b 1", "line 1: test has no router 'x'"),
        ("x y 1", "line 1: test has no router 'x'"),
        ("a b 1|a c -2", "line 2: the amount '-2' is negative"),
        ("a b nan", "line 1: the amount 'nan' is not a number"),
        ("a b 1e999", "line 1: the amount '1e999' is not a number"),
        ("a b 5MB/s", "line 1: the amount '5MB/s' is not a number"),
        ("a;b;1.234", "line 1: the amount 1.234 is ambiguous"),
        ("a b 1|a c", "line 2: a demand needs a source, a target and an amount"),
        ("a b 1|a c 1 2", "line 2 has 4 fields"),
        (",a,b|a,0,1|b,-1,0", "line 3: the amount '-1' is negative"),
        (",a,x|a,0,1|b,1,0", "line 1: test has no router 'x'"),
        (",a,b|a,0,1|x,1,0", "line 3: test has no router 'x'"),
        ("a b c|a 0 1 2|b 1 0|c 1 1 0", "line 3: this row of the matrix has 2 amounts"),
        ("0 1 1 1|1 0 1 1|1 1 0 1|1 1 1 0", "4 rows for 3 routers"),
        ("source,target,day,night|a,b,1,2", "line 1: call one column `amount`"),
        ("source,target,load (Erlang)|a,b,1", "line 1: 'Erlang' is not one of the units"),
        (NATIVE.replace("c a", "c x"), "line 3: test has no router 'x'"),
        (REPETITA.replace("2 0", "3 0"), "line 4: test has no router '3'"),
        ("", "no demand above 0"),
    ],
)
def test_refusals_name_the_line(load, text, cause):
    with pytest.raises(UserError, match=cause):
        load(text)


def test_an_sndlib_network_brings_its_demands():
    native = "NODES (\na\nb\nc\n)\nLINKS (\nL1 ( a b )\nL2 ( b c )\n)\n" + NATIVE
    nodes = "".join(f'<node id="{name}"/>' for name in "abc")
    for text in (native, f"<network><networkStructure>{nodes}</networkStructure>{XML}</network>"):
        network = read(text)
        assert demands.load(network).amounts == BOTH_WAYS
        assert "only routed whatif uses the file's 2 demands" in network.notes
    still_a_network = read(native.replace("2.5", "-2.5"))
    with pytest.raises(UserError, match=r"net, line 12: the amount '-2\.5' is negative"):
        demands.load(still_a_network)


def test_a_repetita_network_takes_the_demands_beside_it(tmp_path):
    graph = "NODES 3\nlabel\na\nb\nc\nEDGES 2\nlabel src dest\ne0 0 1\ne1 1 2\n"
    (tmp_path / "net.graph").write_text(graph)
    (tmp_path / "net.0000.demands").write_text(REPETITA)
    traffic = demands.load(sources.load(str(tmp_path / "net.graph")))
    assert (traffic.amounts, traffic.unit) == (ONE_WAY, "kbit/s")
