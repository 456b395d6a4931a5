"""What the shell offers for each argument. Imported only while a shell asks.

Parameters are recognised by their names and metavars, so the commands need not know of this.
Whatever goes wrong, such as a lab that does not run, only means that nothing is offered.
"""

import os
import re
import shlex
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Final, TypeAlias

import click
from click import shell_completion
from click.shell_completion import CompletionItem

from routed.control.client import ask, connect_to_daemon
from routed.errors import UserError

_TIMEOUT: Final = 2.0
_ROUTER_FIRST: Final = ("flags_for", "config_for")
_ROUTERS: Final = (
    *("router", "routers", "ends", "destination", "parent", "pin", "without"),
    *("cut", "power_off"),
    *_ROUTER_FIRST,
)
_SEVERAL_ENGINES: Final = ("sim", "lab run")

Source: TypeAlias = Callable[[click.Context, str], Iterable[str]]


class Completer(shell_completion.ShellComplete):
    def get_completions(self, args: list[str], incomplete: str) -> list[Any]:
        """Leaves the words that were typed in `context.obj`."""
        args = [word for word in args if word != "="]  # bash makes three words of --flag=value
        self.ctx_args["obj"] = args
        return super().get_completions(args, incomplete)


@shell_completion.add_completion_class
class _Bash(Completer, shell_completion.BashComplete):
    def format_completion(self, item: Any) -> str:
        """Unlike the other shells, bash quotes a word only if it was begun with a quote."""
        typed = os.environ["COMP_WORDS"].split("\n")[int(os.environ["COMP_CWORD"]) :]
        is_quoted = "".join(typed).startswith(("'", '"'))
        if not is_quoted and re.search(r"[^\w@%+=:,./-]", item.value):
            item = CompletionItem(shlex.quote(item.value), item.type)
        return super().format_completion(item)


@shell_completion.add_completion_class
class _Zsh(Completer, shell_completion.ZshComplete):
    pass


@shell_completion.add_completion_class
class _Fish(Completer, shell_completion.FishComplete):
    pass


def attach(command: click.Command, path: str) -> None:
    if isinstance(command, click.Group):
        for name, inner in command.commands.items():
            attach(inner, f"{path} {name}")
    for parameter in command.params:
        if not isinstance(parameter.type, click.Path | click.Choice):
            parameter.shell_complete = partial(_complete, path, parameter)  # type: ignore[method-assign]


def _complete(
    path: str, parameter: click.Parameter, context: click.Context, begun: str
) -> list[Any]:
    if parameter.name in _ROUTER_FIRST and context.obj[-1] not in parameter.opts:
        return [CompletionItem(begun, type="file")]
    metavar = parameter.metavar or parameter.type.name
    words = [w for w in metavar.split("|") if "|" in metavar and re.fullmatch(r"[a-z][\w-]*", w)]
    if source := _source(path, parameter):
        with suppress(UserError, OSError, ImportError):
            words += source(context, begun)
    takes_files = "FILE" in metavar or source is _topologies
    found = [word for word in words if word.casefold().startswith(begun.casefold())]
    if takes_files and not found:
        return [CompletionItem(begun, type="file")]
    if takes_files:  # a shell offers either its own list of files or these words
        with suppress(OSError):
            found += _files(begun)
    return [CompletionItem(word) for word in dict.fromkeys(found) if word.isprintable()]


def _files(begun: str) -> list[str]:
    """Only those of this folder can begin like one of the words."""
    paths = sorted(x for x in Path().iterdir() if x.name.startswith(begun) and x.name[0] != ".")
    return [path.name + "/" * path.is_dir() for path in paths]


def _source(path: str, parameter: click.Parameter) -> Source | None:
    name, is_of_running_lab = parameter.name, path.startswith("lab ")
    if name in ("topology", "topologies", "given"):
        return _topologies
    if name == "protocol" and path in _SEVERAL_ENGINES:
        return partial(_in_list, partial(_engines, path))
    if name == "daemons":
        return partial(_in_list, _contenders)
    if name == "scenario":
        return _scenarios
    if name == "name" and is_of_running_lab:
        return _labs
    if name in ("interface", "patterns"):
        return _lab_interfaces if is_of_running_lab else _own_interfaces
    if name in _ROUTERS and parameter.metavar != "N":
        return _routers
    return None


def _in_list(known: Callable[[], Iterable[str]], context: click.Context, begun: str) -> list[str]:
    chosen = begun.split(",")[:-1]
    return [",".join([*chosen, word]) for word in known() if word not in chosen]


def _engines(path: str) -> list[str]:
    from routed.protocol.routing.engine import ENGINES
    from routed.scenario.files import BASELINE

    return [*ENGINES, *[BASELINE] * (path == "sim"), "all"]


def _contenders() -> Iterable[str]:
    from routed.cli.race.command import DAEMONS

    return DAEMONS


def _scenarios(context: click.Context, begun: str) -> Iterable[str]:
    from routed.scenario.built_in import BUILT_IN

    return BUILT_IN


def _topologies(context: click.Context, begun: str) -> list[str]:
    """The families, such as `sndlib/`, until only one is left."""
    from routed.topology.sources import known_names

    names = [name for name in known_names() if name.casefold().startswith(begun.casefold())]
    families = list(dict.fromkeys(f"{name.partition('/')[0]}/" for name in names))
    return families if len(families) > 1 else names


def _labs(context: click.Context, begun: str) -> list[str]:
    from routed.lab.server.control_socket import lab_names

    return lab_names()


def _lab_summary(context: click.Context) -> Any:
    from routed.lab.server import control_socket

    connection = control_socket.connect(context.params["name"])
    connection.settimeout(_TIMEOUT)
    return next(ask(connection, "summary"))


def _given(context: click.Context) -> dict[str, Any]:
    """click stops at an option that lacks a value, before it has read any argument."""
    words = context.obj[context.command_path.count(" ") :]
    options = [position for position, word in enumerate(words) if word.startswith("--")]
    before = context.command.make_context(
        None, words[: max(options, default=0)], context.parent, resilient_parsing=True
    )
    return before.params | {name: value for name, value in context.params.items() if value}


def _routers(context: click.Context, begun: str) -> list[str]:
    """Of the topology on the command line, or else of the running lab or daemon."""
    given = _given(context)
    if topology := given.get("topology") or next(iter(given.get("topologies") or ()), None):
        from routed.topology.sources import load

        # A pipe or a terminal would keep the shell waiting.
        return (
            []
            if Path(topology).exists() and not Path(topology).is_file()
            else load(topology).routers
        )
    if context.parent and context.parent.info_name == "lab":
        if "topology" in given:  # a lab that is still to be built
            return []
        summary = _lab_summary(context)
        has_hosts = context.info_name in ("exec", "capture")
        return [*summary["routers"], *(summary["hosts"] if has_hosts else ())]
    if "topologies" in given:
        return []
    connection = connect_to_daemon(given.get("socket_path"))
    connection.settimeout(_TIMEOUT)
    return [row["router"] for row in ask(connection, "show", subject="routers")]


def _lab_interfaces(context: click.Context, begun: str) -> list[str]:
    from routed.lab.server.entering import enter

    enter(context.params["name"], context.params["router"])
    return _own_interfaces(context, begun)


def _own_interfaces(context: click.Context, begun: str) -> list[str]:
    return [name for _, name in socket.if_nameindex()]
