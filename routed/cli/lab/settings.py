"""The flags and files that a user passes to a lab's daemons, checked before any daemon starts."""

import shlex
from pathlib import Path
from typing import Any, Final

import click

from routed.cli.options import Checked
from routed.inputs import engine_files

_TAKEN: Final = {
    "config": "give a file to the lab's own --config, so that it is merged with the links' costs",
    "router_id": "in a lab, the topology names the routers",
}


def _daemon_flags(text: str) -> list[str]:
    from routed.cli.run import run

    words = shlex.split(text)
    try:
        given = run.make_context("routed run", list(words), help_option_names=[]).params
    except click.UsageError as error:
        raise ValueError(error.format_message()) from None
    for name, advice in _TAKEN.items():
        if given[name] is not None:
            raise ValueError(f"--{name.replace('_', '-')} cannot be passed on; {advice}")
    if given["key_file"]:  # the lab may run in another folder
        words.append(f"--key-file={given['key_file'].absolute()}")
    if engine_files.is_file(given["protocol"] or ""):
        words.append(f"--protocol={given['protocol']}")
    return words


DAEMON_FLAGS: Final = Checked("FLAGS", _daemon_flags)
CONFIG_FILE: Final = click.Path(dir_okay=False, path_type=Path)


def read_config(path: Path | None) -> dict[str, Any] | None:
    from routed.lab.daemons import configuration

    return configuration.read_config(path) if path else None
