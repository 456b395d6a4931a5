"""The `routed` command. A subcommand's module is imported only when it is used."""

import gc
import os
import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Final

import click

from routed import __version__
from routed.errors import UserError

_COMMANDS: Final = {  # to their modules
    "run": "run",
    "show": "daemon.show",
    "wait": "daemon.wait",
    "ready": "daemon.ready",
    "watch": "daemon.watch",
    "path": "daemon.path",
    "group": "daemon.group",
    "doctor": "daemon.doctor",
    "check": "daemon.check",
    "reload": "daemon.reload",
    "drain": "daemon.drain",
    "undrain": "daemon.drain",
    "announce": "daemon.announce",
    "withdraw": "daemon.announce",
    "forget": "daemon.forget",
    "keygen": "daemon.keygen",
    "corrupt": "daemon.corrupt",
    "lab": "lab.command",
    "sim": "sim.command",
    "whatif": "whatif.command",
    "prove": "prove",
    "topology": "topology",
    "dissector": "lab.dissector",
}
_LAB_EXTRA: Final = ("networkx", "topohub", "matplotlib", "aiohttp", "yaml", "lark", "chardet")


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS and ctx.resilient_parsing:  # a shell asks for completions
            return None
        if cmd_name not in _COMMANDS:
            from routed.inputs.values import near_miss

            ctx.fail(f"no such command {cmd_name!r}; {near_miss(cmd_name, _COMMANDS)}")
        module = import_module(f"routed.cli.{_COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, cmd_name)
        if ctx.resilient_parsing:
            import_module("routed.cli.completion").attach(command, cmd_name)
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="routed %(version)s")
def routed() -> None:
    """A self-stabilizing, loop-free routing daemon.

    Start with `routed run 'eth*'`, or watch a whole network with `routed lab demo`.
    """


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        gc.disable()  # until the daemon has started, as nearly all that it makes by then stays
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the locale cannot spell
    if "_ROUTED_COMPLETE" in os.environ:
        import_module("routed.cli.completion")  # which adapts click to each shell
    try:
        routed(prog_name="routed")
    except UserError as error:
        sys.exit(f"routed: {error}")
    except ModuleNotFoundError as error:
        if error.name not in _LAB_EXTRA:
            raise
        sys.exit(f"routed: this command needs {error.name}; install routed with its [lab] extra")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
