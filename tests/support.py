"""Helpers for tests of every kind."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from routed.topology.model import Link, Topology

ROOT = Path(__file__).parent.parent
ROUTED = (sys.executable, "-m", "routed")


def topology(description):
    """From links such as 'a-b b-c:5 a-c-d', where 5 is a cost and three ends make a LAN."""
    links = []
    for word in description.split():
        ends, _, cost = word.partition(":")
        links.append(Link(tuple(ends.split("-")), int(cost or 1)))
    return Topology("test", sorted({end for link in links for end in link.ends}), links)


def needs(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)}")


def until(condition, timeout=60):
    """Wait for a true result, and return it."""
    give_up_at = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < give_up_at, f"still {result!r} after {timeout} s"
        time.sleep(0.02)
    return result


def run(*command, check=True, timeout=120, **options):
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def routed(*arguments, **options):
    return run(*ROUTED, *arguments, **options)


def complaint(done):
    """The message of a command that must have failed, and done so politely."""
    assert done.returncode in (1, 2), done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done.stderr
