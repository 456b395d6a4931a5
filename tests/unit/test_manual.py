"""The manual's links lead somewhere, and its list of keys is the configuration's."""

import re
from pathlib import Path

from routed.daemon.configuration import file
from routed.inputs.toml_files import Section
from tests.support import ROOT

PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []
    assert set(PAGES[1:]) <= {target for target, _ in links(PAGES[0])}


def test_the_keys_in_the_manual_are_those_that_the_daemon_reads():
    lists = {
        "interface": [{"match": "x"}],
        "service": [{"prefix": "::/0", "check": "tcp://[::1]:1"}],
    }
    file._settings(top := Section("", "", lists), Path())
    known = {
        f"{part._name}.{key}".rpartition("].")[2].lstrip(".")
        for part in (top, *top._children)
        for key in part._known
    }
    sections = {part._name.partition("[")[0] for part in top._children}
    misspellings = {"neighbours", "redistribute.protocol"}

    text = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("configuration", "services"))
    tables = re.findall(r"(?m)^\| Key \|.*\n((?:\|.*\n)+)", text)
    cells = " ".join(row.split("|")[1] for table in tables for row in table.splitlines())
    assert set(re.findall(r"`(.*?)`", cells)) == known - sections - misspellings
