import ast
import re
import sys

import pytest

from tests.support import ROOT, run

OUTSIDE_WORLD = {"asyncio", "socket", "time", "os", "threading", "pyroute2", "logging"}


@pytest.mark.parametrize(
    ("package", "may_use"),
    [("algorithms", {"algorithms"}), ("protocol", {"algorithms", "protocol"})],
)
def test_the_core_has_no_io_and_imports_only_downwards(package, may_use):
    for file in (ROOT / "routed" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for name in (
                    [node.module] if hasattr(node, "module") else [n.name for n in node.names]
                ):
                    top, *rest = name.split(".")
                    assert top not in OUTSIDE_WORLD, file
                    assert top != "routed" or rest[0] in may_use, file


def test_nothing_outside_the_core_reaches_into_a_router():
    insides = {"forest", "ports", "groups", "pins", "announcements", "restart", "neighbors"}
    for package in ("daemon", "sim"):
        for file in (ROOT / "routed" / package).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_text())):
                if isinstance(node, ast.Attribute) and node.attr in insides:
                    assert not re.search(r"router(s\[.*])?$", ast.unparse(node.value)), file


def test_the_daemon_imports_only_what_it_uses():
    script = (
        "import sys, routed.cli.main, routed.cli.run, routed.daemon.process; print(*sys.modules)"
    )
    loaded = set(run(sys.executable, "-c", script).stdout.split())
    assert not loaded & {
        "networkx",
        "topohub",
        "rich",
        "prometheus_client",
        "routed.lab",
        "routed.sim",
    }
