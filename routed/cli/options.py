"""Option types and options that several commands share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from routed.algorithms.lsrp import Holds
from routed.inputs import engine_files, values
from routed.protocol import prefix
from routed.protocol.routing.engine import ENGINES


class Checked(click.ParamType):  # type: ignore[type-arg]  # click 8.3 cannot subscript it
    """A value read by a function that raises ValueError with the cause."""

    def __init__(self, name: str, read: Callable[[str], Any]) -> None:
        self.name = name
        self._read = read

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._read(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


class _EngineChoice(Checked):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Completing a command in the shell must not run the file."""
        return value if ctx and ctx.resilient_parsing else super().convert(value, param, ctx)


def one_of(known: Iterable[str]) -> Checked:
    words = list(known)
    return Checked("|".join(words), lambda text: values.choice(text, words))


ENGINE = _EngineChoice("|".join([*ENGINES, "FILE.py"]), engine_files.choose)
GROUP = Checked("GROUP", prefix.parse_group)
PREFIX = Checked("PREFIX", prefix.parse)
SECONDS = Checked("SECONDS", values.duration)
HELLO_INTERVAL = Checked("SECONDS", values.hello_interval)

socket_option = click.option(
    "--socket",
    "socket_path",
    type=click.Path(path_type=Path),
    metavar="PATH",
    help="The daemon's control socket. Default: that of this network namespace.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
cost_from_option = click.option(
    "--cost-from",
    metavar="ATTRIBUTE",
    help="Take the links' costs from this attribute or column; 1/ATTRIBUTE inverts it.",
)
unit_costs_option = click.option("--unit-costs", is_flag=True, help="Give every link the cost 1.")


def check_costs(unit_costs: bool, cost_from: str | None) -> None:
    if unit_costs and cost_from is not None:
        raise click.UsageError("--cost-from does not go with --unit-costs; choose one")


_LSRP_TIMES = {
    "ds": "LSRP: hold time before a router takes a better path. Default: 20ms.",
    "dc": "LSRP: hold time of a containment wave. Default: 8ms.",
    "dsc": "LSRP: hold time before a containment is recalled. Default: 1ms.",
    "delay": "LSRP: the longest message delay that the hold times must allow for. Default: 2ms.",
}


def lsrp_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, text in reversed(_LSRP_TIMES.items()):
        command = click.option(f"--lsrp-{name}", type=SECONDS, help=text)(command)
    return command


def lsrp_holds(options: dict[str, Any]) -> Holds:
    """Takes the values of `lsrp_options` out of the given ones."""
    try:
        return values.lsrp_holds(*(options.pop(f"lsrp_{name}") for name in _LSRP_TIMES))
    except ValueError as error:
        raise click.UsageError(str(error)) from None
