import stat
import sys

import pytest

from routed.daemon.configuration import keys, route_protocols
from routed.daemon.configuration.file import ConfigSource
from routed.errors import UserError
from routed.linux.host.links import Link
from routed.linux.routing.route_messages import PROTOCOL
from routed.protocol.prefix import parse
from routed.protocol.routing import filters
from tests.support import ROOT, complaint, routed, run

KEY = "00112233445566778899aabbccddeeff"
PLAIN = 'interfaces = ["eth*"]\nprotocol = "lsrp"\nrouter_id = "Köln"\nhello_interval = 0.5\n'


@pytest.fixture
def read(tmp_path):
    (tmp_path / "keys").write_text(KEY)

    def read(content, **flags):
        path = tmp_path / "routed.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ConfigSource(path, flags).read()

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(" = ", "\xa0=\t").replace('"lsrp"', '" LSRP "'),
        PLAIN.replace("0.5", '"500ms"').replace("hello_interval", "Hello-Interval"),
        PLAIN.replace('["eth*"]', '"eth* "'),
    ],
)
def test_files_as_people_save_them(read, content):
    config = read(content)
    assert config == read(PLAIN)
    assert (config.protocol, config.router_id, config.hello_interval) == ("lsrp", "Köln", 0.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("helo_interval = 1", r"helo_interval: unknown key; did you mean hello_interval\?"),
        ("restart_time = 5s", "line 2: restart_time: put the value in quotes"),
        ("log_level = \u201cinfo\u201d", "line 2: log_level: use straight quotes"),
        ('announce = ["10.0.0.1/8"]', r"announce: .*did you mean 10.0.0.0/8\?"),
        ("[[interface]]\ncost = 5", r"interface\[1\].match: it is missing"),
        ('[[interface]]\nmatch = "a"\ncost = 1.5', r"interface\[1\].cost: '1.5' is not a whole"),
        ("[kernal]\ntable = 5", r"kernal: unknown key; did you mean kernel\?"),
        ('[kernel]\nprotocol = "rsp"', "kernel.protocol: this key belongs at the top"),
        ("[kernel]\ntable = 255", "kernel.table: table 255"),
        ('[filter]\nimport = ["allow any"]', "filter.import: 'allow' is not known"),
        ('[filter]\nexport = ["deny 10.0.0.0/8 le 4"]', "from 8 to 32"),
        ('[lsrp]\ndc = "30ms"', "lsrp: LSRP needs ds > dc"),
        ('key_file = "absent"', "key_file: cannot read .*absent"),
        (f'key_file = "{KEY}"', "key_file: this takes the path of a file with keys, not a key$"),
        ('redistribute.protocols = ["brid"]', r"redistribute.protocols: .*did you mean bird\?"),
        ("redistribute.protocols = 201", "redistribute.protocols: 201 is routed's own"),
        ("redistribute.protocols = 256", "redistribute.protocols: .*from 1 to 255"),
        ("redistribute.tables = 100", "redistribute.tables: say which of their routes"),
        ("redistribute.protocol = 12", r"redistribute.protocol: .*did you mean protocols\?"),
        ('measure = "latency"', "measure: 'latency' is not known; .*delay"),
        ('neighbors = ["10.0.0.2"]', "neighbors: '10.0.0.2' is not ADDRESS%INTERFACE"),
        ('neighbors = ["ff02::1%eth0"]', "neighbors: ff02::1 cannot be the address of a neighbour"),
        ('[[interface]]\nmatch = "a"\nneighbors = "10.0.0.2/24"', "neighbors: .* is a prefix"),
        ('[[interface]]\nmatch = "a"\nneighbors = "fe80::2%a"', "leave out the interface"),
        ('[[interface]]\nmatch = "a"\nneighbors = "b.example"', "is not an address"),
        ("metrics = [1]", "metrics: expected one value"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_cause(read, line, message):
    with pytest.raises(UserError, match=rf"routed\.toml.*{message}"):
        read(f'interfaces = "eth*"\n{line}')


def test_each_setting_comes_from_the_first_rule_that_has_it(read):
    config = read("""
        key_file = "keys"
        [[interface]]
        match = ["eth0", "wg0"]
        cost = 7
        key_file = "none"
        [[interface]]
        match = "eth9"
        ignore = true
        [[interface]]
        match = "eth*"
        cost = 3
        hello_interval = "100ms"
    """)
    assert [config.selects(Link(1, name)) for name in ("wg0", "eth5", "eth9", "wg1")] == [
        1,
        1,
        0,
        0,
    ]
    first, other = (config.settings(Link(1, name)) for name in ("eth0", "eth5"))
    assert (first.cost, first.hello_interval, first.key_file.keys) == (7, 0.1, ())
    assert (other.cost, other.key_file.keys) == (3, (bytes.fromhex(KEY),))
    assert KEY not in repr(config) and repr(bytes.fromhex(KEY)) not in repr(config)


def test_named_neighbours_add_up_and_select_their_interfaces(read):
    config = read("""
        neighbours = ["FE80::2%wg0"]
        [[interface]]
        match = "eth0"
        neighbors = "10.0.0.2"
        [[interface]]
        match = "eth*"
        neighbors = ["10.0.0.3", "10.0.0.2"]
    """)
    named = {name: config.named_neighbors(Link(1, name)) for name in ("wg0", "eth0", "eth1")}
    assert {name: sorted(a[-1] for a in found) for name, found in named.items()} == {
        "wg0": [2],
        "eth0": [2, 3],
        "eth1": [2, 3],
    }
    assert config.selects(Link(1, "wg0"))


@pytest.mark.parametrize("both", ['"both"', '["Delay", "loss"]', '"delay, loss"', "true"])
@pytest.mark.parametrize("none", ['"none"', "[]", "false"])
def test_an_interface_may_measure_less_than_the_rest(read, both, none):
    config = read(PLAIN + f'measure = {both}\n[[interface]]\nmatch = "eth0"\nmeasure = {none}')
    measured = [config.settings(Link(1, name)).measure for name in ("eth0", "eth1")]
    assert measured == [(), ("delay", "loss")]


def test_check_says_what_is_measured_and_who_is_greeted(tmp_path):
    section = '[[interface]]\nmatch = "wg0"\nmeasure = "both"\nneighbors = "fe80::2"'
    (path := tmp_path / "routed.toml").write_text(section)
    said = routed("check", path).stdout
    assert "measures delay and loss" in said and "fe80::2%wg0" in said


def test_hosts_are_served_whether_or_not_routing_selects_their_interface(read):
    config = read(PLAIN + 'igmp = "lan*"\n[[interface]]\nmatch = "lan1"\nigmp = false')
    assert [config.serves_hosts(Link(1, n)) for n in ("lan0", "lan1", "eth0")] == [1, 0, 0]
    assert not config.selects(Link(1, "lan0"))


def test_protocols_and_tables_go_by_name_or_number(read):
    config = read(PLAIN + 'redistribute = {protocols = [" BIRD", 12, "77"], tables = ["Main", 9]}')
    assert (config.redistribute_protocols, config.redistribute_tables) == ((12, 77), (254, 9))
    assert read(PLAIN).redistribute_tables == (254,)


def test_reading_the_file_does_not_load_pyroute2():
    """It is read before the daemon skips the library's __init__, which takes 10 MB."""
    code = "import sys, routed.daemon.configuration.file; print('pyroute2' in sys.modules)"
    assert run(sys.executable, "-c", code).stdout == "False\n"
    assert route_protocols.OWN == PROTOCOL


def test_flags_override_values_and_add_to_lists(read):
    flags = {"protocol": "fdcd", "patterns": ("wg*",), "announce": [(parse("::/0"), 2)]}
    config = read(PLAIN + 'announce = "10.0.0.0/8=5"', **flags)
    assert (config.protocol, config.patterns) == ("fdcd", ("wg*", "eth*"))
    assert config.announce == {parse("10.0.0.0/8"): 5, parse("::/0"): 2}


def test_the_file_covers_every_flag(read):
    from routed.cli.run import run

    renamed = {"patterns": "interfaces", "sources": "kernel.source", "rules": "interface"}
    for name in {parameter.name for parameter in run.params} - {"config", "overlay"}:
        key = renamed.get(name, name.replace("lsrp_", "lsrp."))
        with pytest.raises(UserError) as refusal:
            read(f"{key} = [[1]]")
        assert "unknown key" not in str(refusal.value)


@pytest.mark.parametrize(
    ("rules", "permitted"),
    [
        ([], "0.0.0.0/0 10.0.0.0/8 10.1.0.0/16 10.1.1.0/24 fd00::/8"),
        (["permit 10.0.0.0/8"], "10.0.0.0/8 10.1.0.0/16 10.1.1.0/24"),
        (["deny 10.0.0.0/8 ge 16 le 16"], "0.0.0.0/0 10.0.0.0/8 10.1.1.0/24 fd00::/8"),
        (["deny 10.1.0.0/16", "permit any le 8"], "0.0.0.0/0 10.0.0.0/8 fd00::/8"),
        (["Permit 0.0.0.0/0 exact"], "0.0.0.0/0"),
    ],
)
def test_filters(read, rules, permitted):
    chain = read(f"{PLAIN}[filter]\nimport = {rules}").import_filter
    candidates = ["0.0.0.0/0", "10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "fd00::/8"]
    assert [p for p in candidates if filters.permits(chain, parse(p))] == permitted.split()


def test_check_accepts_the_example_and_refuses_a_bad_file(tmp_path):
    assert "is valid" in routed("check", ROOT / "systemd/routed.toml").stdout
    (tmp_path / "bad.toml").write_text("interfaces = eth0")
    assert "line 1" in complaint(routed("check", tmp_path / "bad.toml", check=False))


def test_keygen_makes_private_keys_and_overwrites_none(tmp_path):
    path = tmp_path / "keys"
    routed("keygen", path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert ">>" in complaint(routed("keygen", path, check=False))
    path.write_text(f"# ours\r\n{path.read_text().upper()} \r\n{routed('keygen').stdout}")
    assert [len(key) for key in keys.read(path).keys] == [32, 32]


@pytest.mark.parametrize(
    "text", [KEY + "f", KEY[:20], KEY + "zz", "", "\n".join(KEY + f"{n}0" for n in range(5))]
)
def test_a_bad_key_file_is_refused_without_showing_it(tmp_path, text):
    (tmp_path / "keys").write_text(text)
    with pytest.raises(UserError) as refusal:
        keys.read(tmp_path / "keys")
    assert KEY[:10] not in str(refusal.value)
