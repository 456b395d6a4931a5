"""`routed announce` and `routed withdraw`."""

import secrets
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Final

import click

from routed.cli.options import PREFIX, Checked, socket_option
from routed.control.client import NoAnswer, NobodyListens, ask, connect_to_daemon
from routed.errors import UserError
from routed.inputs import values
from routed.protocol.prefix import Prefix, show

RENEW_EVERY: Final = 0.4
_PASSED_ON: Final = signal.SIGTERM, signal.SIGINT, signal.SIGHUP


def _request(socket_path: Path | None, prefix: Prefix, command: str, **fields: Any) -> str:
    *_, outcome = ask(connect_to_daemon(socket_path), command, prefix=show(prefix), **fields)
    return str(outcome)


@click.command()
@click.argument("prefix", type=PREFIX)
@click.argument("command", metavar="[-- COMMAND...]", nargs=-1, type=click.UNPROCESSED)
@click.option(
    "--metric", type=Checked("N", values.metric), help="Higher for a standby. Default: 0."
)
@click.option(
    "--for",
    "seconds",
    type=Checked("SECONDS", values.lease),
    help="Withdraw it after so long, unless it is announced again.",
)
@socket_option
def announce(
    prefix: Prefix,
    command: Sequence[str],
    metric: int | None,
    seconds: float | None,
    socket_path: Path | None,
) -> None:
    """Announce PREFIX until it is withdrawn, or while COMMAND runs.

    A single address is also put on lo. With a COMMAND, the exit status is that command's.
    """
    request = partial(_request, socket_path, prefix, metric=metric)
    if not command:
        click.echo(request("announce", seconds=seconds))
        return
    if not shutil.which(command[0]):
        raise UserError(f"cannot run {command[0]!r}: there is no such program")
    sys.exit(_while_running(command, partial(request, holder=1 + secrets.randbits(31)), seconds))


def _while_running(
    command: Sequence[str], request: Callable[[str], str], seconds: float | None
) -> int:
    """A signal reaches the command only once the traffic has moved away."""
    caught: list[int] = []
    for number in _PASSED_ON:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _: caught.append(received))
    request("announce")  # first, so that a server can bind the address
    ends_at = time.monotonic() + (seconds or values.LONGEST_LEASE * 1000)
    try:
        child = subprocess.Popen(command)
        while not (caught or _has_ended(child, ends_at)) and time.monotonic() < ends_at:
            if not _renew(request):
                break
    except OSError as error:
        raise UserError(f"cannot run {command[0]!r}: {error.strerror}") from None
    finally:
        with suppress(UserError):  # the lease then ends by itself
            request("withdraw")
    for number in _PASSED_ON:
        signal.signal(number, lambda received, _: child.send_signal(received))
    for received in caught:
        child.send_signal(received)
    return 128 - status if (status := child.wait()) < 0 else status


def _has_ended(child: "subprocess.Popen[bytes]", latest: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        child.wait(min(RENEW_EVERY, latest - time.monotonic()))
    return child.returncode is not None


def _renew(request: Callable[[str], str]) -> bool:
    """False if the daemon refuses. One that restarts or is slow gets further tries."""
    try:
        request("announce")
    except (NobodyListens, NoAnswer):
        pass
    except UserError as error:
        click.echo(f"routed: {error}", err=True)
        return False
    return True


@click.command()
@click.argument("prefix", type=PREFIX)
@socket_option
def withdraw(prefix: Prefix, socket_path: Path | None) -> None:
    """End an announcement of `routed announce`, or take a service out of use.

    It returns when the traffic has moved to the other routers that announce PREFIX.
    """
    click.echo(_request(socket_path, prefix, "withdraw"))
