"""Users' engines on real daemons, and docs/own-engine.md as it is written."""

import re
import shlex

from tests.engine_files import SAME, write_engine
from tests.kernel.inside import await_log, await_reason, routed_in
from tests.support import ROOT, ROUTED, complaint, needs, run

PAGE = (ROOT / "docs/own-engine.md").read_text()


def blocks(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S))


def test_the_page_leads_from_an_idea_to_real_daemons(tmp_path):
    needs("ip", "nft")
    (tmp_path / "mine.py").write_text(blocks("python"))
    said = []
    for line in blocks("sh").splitlines():
        program, *words = shlex.split(line, comments=True)
        done = run(
            *(ROUTED if program == "routed" else [program]), *words, cwd=tmp_path, check=False
        )
        assert done.returncode == line.endswith("# fails"), done.stdout + done.stderr
        said.append(done.stdout)
    refuted, _, proved, simulated, real = said
    assert blocks("text") in refuted
    assert "4 routers, cost 1, faults <= 1" in proved and "jump: no loop" in proved
    assert "jump" in simulated and "rsp" in simulated and "jump" in real


def test_daemons_peer_only_with_the_same_file(make_lab, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    mine, copy = write_engine(tmp_path), write_engine(tmp_path / "elsewhere")
    other = tmp_path / "other.py"
    other.write_text(mine.read_text().replace(SAME, "return []"))
    lab = make_lab("a-b b-c b-d", start=False, released=["d"])
    for router, engine in zip("abcd", (mine, copy, other, "rsp"), strict=True):
        lab.start(router, f"--protocol={engine}")
    await_log(lab, "a", "neighbour b ")
    await_reason(lab, "b", "neighbors", "give both copies of one file", router="c")
    await_log(lab, "b", "it runs rsp and this router runs my-variant-of-rsp (#")
    await_log(lab, "d", "and this router runs rsp")
    states = {row["router"]: row["state"] for row in lab.show("b", "neighbors")}
    assert states == {"a": "up", "c": "refused", "d": "refused"}

    copy.write_text("1 / 0")
    assert "changed: nothing" in routed_in(lab, "b", "reload").stdout
    assert lab.show("b", "status")[0]["protocol"] == "my-variant-of-rsp"


def test_a_daemon_whose_rules_never_rest_ends_with_the_line(make_lab, tmp_path):
    body = f"""\
    if any(v.router == "a" for v in neighbors):
        return [Move("x", State(FREEZING, 1, None))]
    {SAME}
    """
    path = write_engine(tmp_path, body)
    lab = make_lab("a-b", start=False)
    lab.start("a", f"--protocol={path}")
    done = routed_in(lab, "b", "run", "eth*", "--router-id=b", "--protocol", path, check=False)
    assert ".py, line 8: the rules never rest" in complaint(done)
