"""Flags that `routed sim` and `routed lab run` share: sweeps, and a fault without a file."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from routed.cli.options import Checked

if TYPE_CHECKING:
    from routed.scenario.model import Scenario


class Sweep(Checked):
    """Values with commas between them, each of which gets runs of its own."""

    def __init__(self, name: str, read: Callable[[str], Any]) -> None:
        super().__init__(name, lambda text: tuple(dict.fromkeys(map(read, text.split(",")))))


class Measuring(click.Command):
    """click keeps only the last of a repeated flag, and a result must not lose one unnoticed."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        typed, rest = list(args), super().parse_args(ctx, args)
        single = [p for p in self.params if isinstance(p, click.Option) and not p.multiple]
        repeatable = {p: copy(p) for p in single if not p.is_flag}
        for option in repeatable.values():
            option.multiple = True
        probe = click.Command(None, params=[repeatable.get(p, p) for p in self.params])  # type: ignore[call-overload]
        given = {} if ctx.resilient_parsing else probe.make_parser(ctx).parse_args(typed)[0]
        for option in repeatable:
            found = given.get(name := option.name or "")
            if isinstance(found, list) and len(set(found)) > 1:
                if isinstance(option.type, Sweep):
                    ctx.params[name] = option.type_cast_value(ctx, ",".join(found))
                else:
                    click.echo(f"note: {option.opts[0]} is repeated; the last counts", err=True)
        return rest


def scenario_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--power-off", metavar="ROUTER", help="Play only this router's failure."),
        click.option(
            "--cut-link",
            type=click.IntRange(0),
            metavar="N",
            help="Play only the cut of this link of `routed topology --json`, counted from 0.",
        ),
        click.option("--cut", type=(str, str), metavar="A B", help="Play only this cut."),
        click.option(
            "--scenario",
            metavar="FILE|NAME",
            default="story",
            help="A TOML file, or story (the default), start, corruption, random or groups.",
        ),
    ):
        command = option(command)
    return command


@dataclass(frozen=True)
class OneFault:
    cut: tuple[str, str] | None
    cut_link: int | None
    power_off: str | None

    @classmethod
    def take(cls, options: dict[str, Any]) -> "OneFault | None":
        """Takes its values out of the given ones. With a fault, the scenario becomes `start`."""
        fields = list(map(options.pop, ("cut", "cut_link", "power_off")))
        if not (count := sum(value is not None for value in fields)):
            return None
        source = click.get_current_context().get_parameter_source("scenario")
        if count > 1 or source != ParameterSource.DEFAULT:
            raise click.UsageError("choose one of --scenario, --cut, --cut-link and --power-off")
        options["scenario"] = "start"
        return cls(*fields)

    def added_to(self, scenario: "Scenario") -> "Scenario":
        from routed.scenario import events

        if not scenario.is_built_in:
            raise click.UsageError(f"{scenario.name} has faults of its own; add this one there")
        topology = scenario.topology
        if self.cut:
            event = events.cut(topology, list(map(topology.router, self.cut)))
        elif self.cut_link is not None:
            event = events.cut_one(topology, self.cut_link)
        else:
            event = events.power_off(topology, [topology.router(self.power_off or "")])
        return replace(scenario, events=[event], name="", is_built_in=False)
