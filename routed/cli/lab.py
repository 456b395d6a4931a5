"""`routed lab`: the commands that build a lab."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from routed.cli import lab_remote
from routed.cli.options import HELLO_INTERVAL, SECONDS, one_of
from routed.protocol.engine import ENGINES

if TYPE_CHECKING:
    from routed.cli.narrator import Narrator
    from routed.lab.lab import Lab

DEFAULT_TOPOLOGY = "sndlib/nobel-eu"


@dataclass
class Setup:
    topology: str
    protocol: str
    hello_interval: float
    addressing: str
    unit_costs: bool
    timeout: float


def _with_setup(command: Callable[..., None]) -> Callable[..., None]:
    @click.argument("topology", default=DEFAULT_TOPOLOGY)
    @click.option("--protocol", type=one_of(ENGINES), default="rsp", show_default=True)
    @click.option("--hello-interval", type=HELLO_INTERVAL, default=1.0, show_default=True)
    @click.option(
        "--addressing",
        type=one_of(("unnumbered", "numbered", "ipv4")),
        default="unnumbered",
        show_default=True,
        help="Links have link-local addresses only, an IPv4 subnet too, or no IPv6.",
    )
    @click.option("--unit-costs", is_flag=True, help="Give every link the cost 1.")
    @click.option(
        "--timeout",
        type=SECONDS,
        default=120.0,
        show_default=True,
        help="How long the routes may take to settle.",
    )
    @wraps(command)
    def wrapper(**options: Any) -> None:
        command(Setup(**{name: options.pop(name) for name in Setup.__annotations__}), **options)

    return wrapper


@contextmanager
def _built(setup: Setup) -> Iterator[tuple["Lab", "Narrator"]]:
    from routed.lab import sandbox

    sandbox.enter()  # first, as the imports below may start threads

    from routed.cli.narrator import Narrator
    from routed.lab.lab import Lab
    from routed.topology import sources

    topology, narrator = sources.load(setup.topology), Narrator()
    if setup.unit_costs:
        topology = topology.with_unit_costs()
    narrator.introduce(topology)
    flags = [f"--protocol={setup.protocol}", f"--hello-interval={setup.hello_interval}"]
    with Lab(topology, flags, setup.addressing) as built:
        yield built, narrator


@click.group(commands=lab_remote.COMMANDS)
def lab() -> None:
    """Run a whole network of real daemons in private namespaces.

    TOPOLOGY is a TopoHub key (sndlib/germany50), a generator (ring/8, grid/5), or a GraphML, GML,
    node-link JSON or edge-list file.
    """


@lab.command()
@_with_setup
def demo(setup: Setup) -> None:
    """Converge, cut, partition and heal, checking every route."""
    with _built(setup) as (built, narrator):
        from routed.cli.demo import Demo

        Demo(built, narrator, setup.timeout).tell()


@lab.command()
@_with_setup
@lab_remote.name_option
def up(setup: Setup, name: str) -> None:
    """Keep a lab running until Ctrl-C or `routed lab down`."""
    from routed.lab import remote

    listener = remote.claim(name)
    with suppress(KeyboardInterrupt), _built(setup) as (built, narrator):
        from routed.cli.demo import converge
        from routed.lab.operator import Operator

        converge(built, narrator, built.start_all, setup.timeout)
        narrator.chapter("The lab is up until Ctrl-C. In another terminal, try:")
        for line in lab_remote.suggestions(built.topology, name):
            narrator.say(line)
        remote.serve(listener, Operator(built, setup.timeout).answer)
