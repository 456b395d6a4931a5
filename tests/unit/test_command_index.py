"""docs/commands.md names every command, flag, subject and JSON field, and no others."""

import asyncio
import re
import shlex
from typing import get_args
from unittest.mock import Mock

import click
import pytest

from routed.algorithms.state import NOWHERE
from routed.cli.daemon.show import SUBJECTS
from routed.cli.main import routed
from routed.daemon.telemetry.watchers import BACKLOG, Watchers
from routed.experiment import Lab
from routed.protocol import events, prefix
from tests.command_tree import commands
from tests.support import ROOT, ROUTED, needs, until

MANUAL = (ROOT / "docs/commands.md").read_text()
SECTIONS = re.split(r"(?m)^(?=## )", MANUAL)
EXPLAINED_ONCE = ("--socket", "--lsrp-")


def passages_about(path):
    """A command's own section, or else its row in a table with the prose around that."""
    if own := [text for text in SECTIONS if re.match(rf"## `routed {' '.join(path)}\b", text)]:
        return own[0]
    is_of_lab = path[0] == "lab"
    section = passages_about(["lab"]) if is_of_lab else SECTIONS[0]
    name = re.compile(rf"`{' '.join(path[is_of_lab:])}[ `]")
    rows = [x for x in section.splitlines() if x.startswith("|") and name.search(x.split("|")[1])]
    assert rows, f"docs/commands.md lacks `routed {' '.join(path)}`"
    return "\n".join([*rows, *(x for x in section.splitlines() if not x.startswith("|"))])


@pytest.mark.slow
def test_every_command_flag_and_subject_is_listed():
    missing = [subject for subject in SUBJECTS if f"| `{subject}` |" not in MANUAL]
    for path, command in commands(routed):
        if not isinstance(command, click.Group):
            text = passages_about(["drain"] if path == ("undrain",) else path)
            missing += (
                " ".join([*path, option.opts[0]])
                for option in command.params
                if isinstance(option, click.Option)
                and not (option.hidden or option.opts[0].startswith(EXPLAINED_ONCE))
                and not {*option.opts, *option.secondary_opts} & set(re.findall(r"-[\w-]+", text))
            )
    assert missing == []


def flags_of(command):
    options = (p for p in command.params if isinstance(p, click.Option))
    return {flag for option in options for flag in option.opts + option.secondary_opts}


def tables(section):
    """Each as its rows, with the headings first, and each row as its cells."""
    for table in re.findall(r"(?m)(?:^\|.*\n)+", section):
        rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in table.splitlines()]
        yield [[cell.strip() for cell in row] for row in (rows[0], *rows[2:])]


def flags_in(text):
    return set(re.findall(r"`(--?\w[\w-]*)", text))


@pytest.mark.slow
def test_every_listed_command_and_flag_exists():
    known, unknown = {" ".join(path): flags_of(c) for path, c in commands(routed)}, []
    for group, section in (("", SECTIONS[0]), ("lab ", passages_about(["lab"]))):
        for _, *rows in tables(section):
            for names, flags, _ in rows:
                listed = [group + n.strip() for n in re.findall(r"`([a-z][a-z -]*)[^`]*`", names)]
                listed = [name.partition(" -")[0] for name in listed]
                unknown += [name for name in listed if name not in known]
                unknown += flags_in(flags).difference(*(known.get(name, ()) for name in listed))
    for name in ("run", "show", "drain", "wait", "watch", "sim"):
        unknown += flags_in(passages_about([name])) - known[name]
    shared = flags_in(passages_about(["lab"]).partition("|")[0])
    unknown += shared - (known["lab demo"] & known["lab up"] & known["lab run"])
    assert unknown == []


def listed_fields(command):
    """By subject or event. What stands in brackets explains a field."""
    ((_, *rows),) = tables(passages_about([command]))
    bare = {name.strip("`"): re.sub(r"\]\([^)]*\)", "", fields) for name, fields in rows}
    return {n: set(re.findall(r"`(\w+)`", re.sub(r"\([^)]*\)", "", x))) for n, x in bare.items()}


@pytest.mark.slow
def test_the_fields_of_show_are_those_listed():
    needs("nft")
    options = "--pin", "r1", "r2", "--flags=--join=239.1.1.1"
    with Lab("ring/3", hosts=True, options=options) as lab:
        lab.run("r1", shlex.join([*map(str, ROUTED), "announce", "192.0.2.0/24"]))
        shown = {name: until(lambda name=name: lab.show("r1", name)) for name in SUBJECTS}
    shown["status"] = [shown["status"]]
    assert {name: set().union(*rows) for name, rows in shown.items()} == listed_fields("show")


def test_the_fields_of_watch_are_those_listed():
    samples = [
        events.RuleFired("a", "R_C", NOWHERE, NOWHERE),
        events.GroupRuleFired(prefix.parse_group("239.1.1.1"), "join", 0, None, True),
    ]
    others = set(get_args(events.Event)) - set(map(type, samples))
    samples += (kind(*[None] * len(kind._fields)) for kind in others)
    output = events.Output(routes={prefix.parse("10.0.0.0/8"): ()}, events=samples)

    async def watch():
        watchers, seen = Watchers(Mock(adjacencies=dict)), {}
        async for rows in (stream := watchers.stream(with_state=False)):
            for row in rows:
                seen.setdefault(row["event"], set()).update(row)
            if "lost" in seen:
                await stream.aclose()
            elif not seen:
                for _ in range(BACKLOG // len(samples) + 1):  # more than a reader may fall behind
                    watchers.note(output, 0)
        return {name: fields - {"event", "time", "monotonic"} for name, fields in seen.items()}

    assert asyncio.run(watch()) == listed_fields("watch")
