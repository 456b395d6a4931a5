"""The results of a race as one page, which has no script and loads nothing."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from io import BytesIO
from statistics import median
from string import Template
from typing import Any, Final

from routed.cli.race import chart, figures
from routed.cli.tables import show_duration
from routed.inputs.values import counted
from routed.topology.delays import FIBRE

_PER_TRIAL: Final = ("cut_stream", "cut_shortest", "router_stream", "partition", "heal")
_DAEMONS: Final = {
    "routed-rsp": "routed with its default settings: the engine RSP, and bypasses.",
    "routed-fdcd": "routed with the engine FDcD in place of RSP.",
    "routed-lsrp": "routed with the engine LSRP in place of RSP, and its default hold times.",
    "routed-no-bypass": "routed with the engine RSP, and bypasses turned off.",
    "frr": "FRR running OSPF, with its throttles at the minimum.",
    "bird": "BIRD running OSPF.",
    "babeld": "babeld with link detection on and smoothing off.",
}
_OWN_ENGINE: Final = "routed with an engine from a file in place of RSP."
_STREAM: Final = (
    "A full-size packet is sent every millisecond in each direction, between two routers whose "
    "every shortest path crosses the fault. The worse direction counts."
)
_MEASURES: Final = {
    "cut_stream": f"Packets lost: {_STREAM}",
    "router_stream": f"Packets lost: {_STREAM}",
    "cut_wire": "Packets on the wire: As many as the link's delay holds. No daemon can save them.",
    "cut_unreachable": "Without a route: How long any router lacked a route that was possible.",
    "heal": "Other times in ms: From the fault or the heal until every kernel has only shortest "
    "routes, and none to a router that it cannot reach.",
    "cold_start": "Cold start: The same, from the launch of all daemons.",
    "memory": "Memory: The proportional set size of a router's processes, after the last trial.",
    "idle_cpu": "Idle costs: Processor time, as a share of one processor, and bytes sent both ways "
    "with their Ethernet headers, while nothing changes after the last trial.",
}


def _items(texts: Iterable[str]) -> str:
    return "\n".join(f"<li>{escape(text)}</li>" for text in dict.fromkeys(texts))


def _notes(notes: Sequence[str]) -> str:
    return f'<div class="notes"><h2>Warnings</h2><ul>{_items(notes)}</ul></div>' if notes else ""


def _row(cells: Sequence[str], lowest: Iterable[int] = ()) -> str:
    """`lowest` counts from the cell after the heading."""
    heading, *others = map(escape, cells)
    marked = set(lowest)
    texts = (f"<b>{text}</b>" if n in marked else text for n, text in enumerate(others))
    return f'<tr><th scope="row">{heading}</th>{"".join(f"<td>{t}</td>" for t in texts)}</tr>'


def _table(headings: Iterable[str], rows: Iterable[str]) -> str:
    head = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in headings)
    return "\n".join((f"<table><thead><tr>{head}</tr></thead><tbody>", *rows, "</tbody></table>"))


def _summary(results: figures.Results, versions: Mapping[str, str]) -> str:
    rows = []
    for key, cells in figures.rows(results).items():
        medians = [median(own[key]) for own in results.values()]
        lowest = (n for n, figure in enumerate(medians) if figure == min(medians) < max(medians))
        rows.append(_row(cells, lowest))
    return _table(["Median (range)", *(f"{name} {versions[name]}" for name in results)], rows)


def _trial(number: int, faults: Mapping[str, Any], results: figures.Results) -> str:
    steps = []
    if faults["cut"]:
        stream = " and ".join(faults["cut_stream"])
        steps.append(f"Cut {' - '.join(faults['cut'])}, under packets between {stream}.")
    border = ", ".join(" - ".join(ends) for ends in faults["partition"])
    steps.append(f"Partition by cutting {border or 'nothing more'}, then heal.")
    if faults["dead_router"]:
        stream = " and ".join(faults["dead_router_stream"])
        steps.append(f"{faults['dead_router']} dies, under packets between {stream}.")
    own = {
        name: {key: [measures[key][number]] for key in _PER_TRIAL if key in measures}
        for name, measures in results.items()
    }
    table = _table(["Measure", *results], map(_row, figures.rows(own).values()))
    return f"<h3>Trial {number + 1}</h3>\n<p>{escape(' '.join(steps))}</p>\n{table}"


def _delay(delay: float | str) -> str:
    if isinstance(delay, str):
        return "the delay of fibre" if delay == FIBRE else "the delays that the file gives"
    return f"a delay of {show_duration(delay)}" if delay else "no delay"


def render(outcome: Mapping[str, Any]) -> str:
    """From what `--json` prints."""
    results, machine, image = outcome["results"], outcome["machine"], BytesIO()
    chart.draw({"": results}).savefig(image, format="png", dpi=130, metadata={"Software": None})
    costs = "equal" if outcome["unit_costs"] else "their own"
    setting = (
        f"{counted(outcome['routers'], 'router')} and {counted(outcome['links'], 'link')}, with "
        f"{costs} costs and {_delay(outcome['delay'])}. "
        f"{counted(len(outcome['faults']), 'trial')} from seed {outcome['seed']}. All daemons of a "
        f"kind shared {counted(machine['processors'], 'processor')}, on Linux {machine['kernel']}."
    )
    page = Template((files("routed.cli.race") / "report.html").read_text("utf-8"))
    return page.substitute(
        topology=escape(outcome["topology"]),
        setting=escape(setting),
        errors="\n".join(
            f"<p>There are no figures for {escape(name)}:</p><pre>{escape(why)}</pre>"
            for name, why in outcome["errors"].items()
        ),
        notes=_notes(outcome.get("notes", ())),
        daemons=_items(f"{name} is {_DAEMONS.get(name, _OWN_ENGINE)}" for name in results),
        measures=_items(_MEASURES[key] for key in figures.rows(results) if key in _MEASURES),
        chart=b64encode(image.getvalue()).decode(),
        summary=_summary(results, outcome["versions"]),
        trials="\n".join(_trial(n, faults, results) for n, faults in enumerate(outcome["faults"])),
    )
