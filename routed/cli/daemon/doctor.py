"""`routed doctor`."""

import json
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any, Final

import click

from routed.cli.options import Checked, json_option
from routed.control.client import NobodyListens, ask, connect_to_daemon
from routed.daemon.configuration.file import ConfigSource
from routed.errors import UserError
from routed.inputs import values
from routed.inputs.values import counted
from routed.linux.lean_import import skip_pyroute2_init

_NOT_IN_EVERY_RELEASE: Final = ("bypasses", "igmp", "services")


def _show(subject: str) -> list[Any]:
    try:
        return list(ask(connect_to_daemon(), "show", subject=subject))
    except UserError as error:
        if subject in _NOT_IN_EVERY_RELEASE and not isinstance(error, NobodyListens):
            return []
        raise


@click.command()
@click.argument(
    "patterns", metavar="[PATTERN]...", nargs=-1, type=Checked("PATTERN", values.interface_pattern)
)
@click.option(
    "--config",
    "file",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Check the interfaces of this configuration file.",
)
@json_option
def doctor(patterns: tuple[str, ...], file: Path | None, as_json: bool) -> None:
    """Find what keeps this host from routing, and print the command that cures it.

    It checks the interfaces that match a PATTERN, or else those of the running daemon, or else
    all. It changes nothing, and exits with 1 if traffic would be lost.
    """
    skip_pyroute2_init()
    from routed.daemon.management.diagnosis import DaemonState, examine

    try:
        daemon = DaemonState(*(_show(field.name) for field in fields(DaemonState)))
    except NobodyListens:
        daemon = None
    if patterns or file:
        config = ConfigSource(file, {"patterns": patterns}).read()
    else:
        config = daemon.as_config() if daemon else ConfigSource(None, {"patterns": ("*",)}).read()
    interfaces, problems = examine(config, daemon)
    errors = sum(problem.loses_traffic for problem in problems)

    if as_json:
        keys = "check", "message", "cure", "loses_traffic"
        report = {
            "daemon_running": daemon is not None,
            "interfaces": interfaces,
            "loses_traffic": bool(errors),
            "problems": [{key: getattr(problem, key) for key in keys} for problem in problems],
        }
        click.echo(json.dumps(report, indent=2))
    else:
        for problem in problems:
            click.secho("error:   " if problem.loses_traffic else "warning: ", bold=True, nl=False)
            click.echo(problem.message + (f"\n  cure:  {problem.cure}" if problem.cure else ""))
        found = f"{counted(errors, 'error')}, {counted(len(problems) - errors, 'warning')}"
        click.echo(
            f"Checked {', '.join(interfaces) or 'no interface'}, "
            f"{'with the' if daemon else 'without a'} running daemon: "
            f"{found if problems else 'no problem'}."
        )
    sys.exit(1 if errors else 0)
