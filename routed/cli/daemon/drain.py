"""`routed drain` and `routed undrain`."""

import time
from pathlib import Path

import click

from routed.cli.options import SECONDS, socket_option
from routed.control.client import ask, connect_to_daemon
from routed.errors import UserError


@click.command()
@click.argument("interface", required=False)
@click.option(
    "--timeout", type=SECONDS, default=60.0, show_default=True, help="Then stop waiting, and fail."
)
@socket_option
def drain(interface: str | None, timeout: float, socket_path: Path | None) -> None:
    """Move other routers' traffic off this router, or all traffic off one INTERFACE.

    It returns when the traffic has moved, and fails if some has no other way. The drain lasts
    until `routed undrain`, or until the daemon stops.
    """
    give_up_at, subject = time.monotonic() + timeout, interface or "this router"
    for report in ask(connect_to_daemon(socket_path), "drain", interface=interface):
        if report is None:
            if time.monotonic() >= give_up_at:
                raise UserError(
                    f"after {timeout:g} s, the traffic has not finished moving. The drain goes "
                    "on: run this again to wait for it, or see `routed show routers`."
                )
        elif report["remaining"]:
            heading = f"{subject} is drained, but still carries traffic that has no other way:"
            listing = "\n  ".join([heading, *report["remaining"]])
            raise UserError("\n".join([listing, *report.get("cures", ())]))
        else:
            effect = "No route uses it" if interface else "Only its own traffic reaches it"
            if report.get("may_be_gateway"):
                effect = "No other router sends traffic through it"
            click.echo("\n".join([f"Drained {subject}. {effect}.", *report["notes"]]))


@click.command()
@click.argument("interface", required=False)
@socket_option
def undrain(interface: str | None, socket_path: Path | None) -> None:
    """End the drain of one INTERFACE, or every drain, so that traffic returns."""
    (outcome,) = ask(connect_to_daemon(socket_path), "undrain", interface=interface)
    click.echo(outcome)
