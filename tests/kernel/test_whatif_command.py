import json
import shlex

from tests.support import routed


def test_the_command_of_a_row_plays_it_on_real_daemons(tmp_path):
    (links := tmp_path / "my links").write_text('a "b c" 7\n"b c" d 2\nd a 2\n')
    rows = json.loads(routed("whatif", links, "--unit-costs", "--delay=5ms", "--json").stdout)
    row = next(row for row in rows["failures"] if row["routers"] == ["a", "b c"])
    _, *arguments = shlex.split(row["command"])
    _, real = json.loads(routed(*arguments, "--json").stdout)["results"]
    assert (real["event"], real["unit_costs"], real["delay"]) == (row["event"], True, "5ms")
    assert row["protected"]
    assert real["settled"]
    assert real["no_route_seconds"] == 0
