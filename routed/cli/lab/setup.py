"""The options that say what lab to build, which `routed lab demo`, `up` and `run` share."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import wraps
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import click

from routed.algorithms.lsrp import Holds
from routed.cli.lab.settings import CONFIG_FILE, DAEMON_FLAGS, read_config
from routed.cli.options import (
    HELLO_INTERVAL,
    SECONDS,
    Checked,
    check_costs,
    cost_from_option,
    lsrp_holds,
    lsrp_options,
    one_of,
    unit_costs_option,
)
from routed.cli.results.flags import Sweep
from routed.errors import UserError
from routed.inputs import engine_files, values
from routed.lab import pace
from routed.topology import delays, shaping

if TYPE_CHECKING:
    from routed.cli.reporter import Reporter
    from routed.lab.lab import Lab
    from routed.scenario.settings import Settings
    from routed.topology.model import Topology

DEFAULT_TOPOLOGY: Final = "sndlib/nobel-eu"


def _rate(text: str) -> float | str:
    return delays.GIVEN if text.strip().casefold() == delays.GIVEN else shaping.rate(text)


_OPTIONS: Final = (
    click.argument("topology", required=False),
    click.option("--protocol", metavar="rsp|fdcd|lsrp|FILE.py", help="Default: rsp."),
    click.option(
        "--hello-interval", type=HELLO_INTERVAL, help="Default: 1, or more from 300 routers on."
    ),
    click.option(
        "--addressing",
        type=one_of(("unnumbered", "numbered", "ipv4")),
        default="unnumbered",
        show_default=True,
        help="Links have link-local addresses only, an IPv4 subnet too, or no IPv6.",
    ),
    click.option(
        "--hosts", is_flag=True, help="Put a plain host, ROUTER-host, behind each router."
    ),
    unit_costs_option,
    cost_from_option,
    click.option(
        "--bypass/--no-bypass",
        default=True,
        help="Keep a path round each link ready in the kernels. Default: on.",
    ),
    click.option("--jitter", type=Checked("SECONDS", shaping.delay), help="Of every link's delay."),
    click.option(
        "--rate",
        type=Checked("RATE|given", _rate),
        help="Of every link, such as 10Mbit; given is the file's.",
    ),
    click.option(
        "--flags",
        type=DAEMON_FLAGS,
        multiple=True,
        help="Flags of `routed run` for every daemon, in quotes. Repeatable.",
    ),
    click.option(
        "--flags-for",
        type=(str, DAEMON_FLAGS),
        metavar="ROUTER FLAGS",
        multiple=True,
        help="The same for one daemon. Repeatable.",
    ),
    click.option("--config", type=CONFIG_FILE, help="A configuration file for every daemon."),
    click.option(
        "--config-for",
        type=(str, CONFIG_FILE),
        metavar="ROUTER FILE",
        multiple=True,
        help="The same for one daemon. Repeatable.",
    ),
    click.option(
        "--daemon",
        type=one_of(("routed", "frr", "bird", "babeld")),
        default="routed",
        help="Run another routing daemon in place of routed.",
    ),
    click.option(
        "--timeout",
        type=SECONDS,
        default=pace.USUAL_TIMEOUT,
        show_default=True,
        help="How long the routes may take to settle. Above 200 routers, the default is longer.",
    ),
    lsrp_options,
)
_ONLY_FOR_ROUTED: Final = (
    *("protocol", "bypass", "flags", "flags_for", "config", "config_for"),
    *("pin", "share_topology", "metrics_port", "targets"),
)


@dataclass
class Setup:
    topology: str | None
    protocol: str | None
    hello_interval: float | None
    addressing: str
    hosts: bool
    unit_costs: bool
    cost_from: str | None
    bypass: bool
    delay: delays.LinkDelay | None
    jitter: float | None
    loss: float | None
    rate: float | str | None
    flags: tuple[list[str], ...]
    flags_for: tuple[tuple[str, list[str]], ...]
    config: Path | None
    config_for: tuple[tuple[str, Path], ...]
    daemon: str
    timeout: float | None
    holds: Holds

    @property
    def engine(self) -> str:
        """Or the name of the daemon that runs in place of routed."""
        return self.daemon if self.daemon != "routed" else engine_named(self.protocol or "rsp")

    def timeout_for(self, topology: "Topology") -> float:
        return self.timeout if self.timeout is not None else pace.timeout(len(topology.routers))

    def warning(self, topology: "Topology", engine: str) -> str | None:
        from routed.scenario import settings

        longest = max(delays.by_link(topology, self.delay or 0).values(), default=0)
        return settings.warning_of_holds(engine, self.holds, longest + (self.jitter or 0))

    def settings(self, lab: "Lab", engine: str) -> "Settings":
        """For the rows of results."""
        from routed.scenario import settings

        topology, delay = lab.topology, self.delay or 0.0
        own = {name or "*": vars(given) for name, given in lab.user_settings.items() if given}
        return settings.Settings(
            "lab",
            routers=len(topology.routers),
            links=len(topology.links),
            destinations=len(topology.routers),
            scenario=None,
            unit_costs=self.unit_costs,
            cost_from=self.cost_from,
            loss=self.loss or 0.0,
            delay=delay if isinstance(delay, str) else settings.as_flag(delay),
            delay_seconds=round(settings.mean_delay(topology, delay), 9),
            hello_interval=self.hello_interval or pace.hello_interval(len(topology.routers)),
            bypass=None if lab.peer else self.bypass,
            time_limit=self.timeout_for(topology),
            **settings.of_engine(engine, self.holds),
            jitter_seconds=self.jitter or 0.0,
            rate=self.rate
            if isinstance(self.rate, str)
            else f"{self.rate / 1e6:g}Mbit"
            if self.rate
            else None,
            addressing=self.addressing,
            hosts=self.hosts,
            daemon_settings=json.dumps(own) if own else None,
        )

    @contextmanager
    def lab(self, topology: "Topology", engine: str) -> Iterator["Lab"]:
        """With its daemons still to be started. Call it inside the sandbox."""
        from routed.lab.daemons.configuration import UserSettings
        from routed.lab.lab import NO_BYPASS_FLAG, Lab

        settings: dict[str | None, UserSettings] = {}
        for name, more in (
            *((None, UserSettings(flags)) for flags in self.flags),
            (None, UserSettings(config=read_config(self.config) or {})),
            *((topology.router(r), UserSettings(flags)) for r, flags in self.flags_for),
            *(
                (topology.router(r), UserSettings((), read_config(p) or {}))
                for r, p in self.config_for
            ),
        ):
            settings[name] = settings.get(name, UserSettings()).under(more)

        hello = self.hello_interval or pace.hello_interval(len(topology.routers))
        rates = self._rates(topology)
        # The hold times have been checked against their delay already.
        holds = (f"--lsrp-{name}={seconds}" for name, seconds in self.holds._asdict().items())
        flags = [f"--protocol={engine}", f"--hello-interval={hello}", *holds, "--lsrp-delay=0"]
        with Lab(
            topology,
            flags + [NO_BYPASS_FLAG] * (not self.bypass),
            self.addressing,
            delays=delays.by_link(topology, self.delay or 0),
            hosts=self.hosts,
            daemon=self.daemon,
            hello_interval=hello,
        ) as lab:
            lab.user_settings = settings
            for link in range(len(topology.links)):
                lab.shape(link, shaping.ShapeChange(None, self.jitter, self.loss, rates.get(link)))
            yield lab

    def _rates(self, topology: "Topology") -> dict[int, float]:
        if not isinstance(self.rate, str):
            return dict.fromkeys(range(len(topology.links)), self.rate or 0.0)
        if not topology.capacities:
            raise UserError(
                f"{topology.name} gives its links no capacity; give a rate such as 10Mbit"
            )
        if (slowest := min(topology.capacities.values())) < shaping.SLOWEST:
            raise UserError(
                f"{topology.name} has a link of {slowest:g} bit/s, and the least is 10kbit"
            )
        # A veth is no faster than the limit anyway.
        return {link: rate for link, rate in topology.capacities.items() if rate <= shaping.FASTEST}


def with_setup(command: Callable[..., None]) -> Callable[..., None]:
    """The command gets a `Setup` as its first argument."""
    return _with_options(command, Checked)


def with_swept_setup(command: Callable[..., None]) -> Callable[..., None]:
    """The command gets a list, with a `Setup` for each delay and each loss."""

    @wraps(command)
    def wrapper(setup: Any, **options: Any) -> None:
        swept = product(setup.delay or [None], setup.loss or [None])
        command([replace(setup, delay=delay, loss=loss) for delay, loss in swept], **options)

    return _with_options(wrapper, Sweep)


def _with_options(command: Callable[..., None], link_type: type[Checked]) -> Callable[..., None]:
    of_links = (
        click.option(
            "--delay",
            type=link_type("SECONDS|fibre|given", delays.parse),
            help="Of every link, one way, such as 5ms; fibre is 5 µs a km; given is the file's.",
        ),
        click.option(
            "--loss", type=link_type("SHARE", values.share), help="Of every link, such as 1%."
        ),
    )

    @wraps(command)
    def wrapper(**options: Any) -> None:
        check_costs(options["unit_costs"], options["cost_from"])
        options["holds"] = lsrp_holds(options)
        source = click.get_current_context().get_parameter_source("timeout")
        if source == click.core.ParameterSource.DEFAULT:
            options["timeout"] = None  # until the lab's size is known
        if options["daemon"] != "routed":
            options["addressing"] = _addressing_for_peer(options)
        command(Setup(**{name: options.pop(name) for name in Setup.__annotations__}), **options)

    decorated: Callable[..., None] = wrapper
    for option in reversed((*_OPTIONS, *of_links)):
        decorated = option(decorated)
    return decorated


def _addressing_for_peer(options: Mapping[str, Any]) -> str:
    from routed.lab.daemons import peers

    context = click.get_current_context()
    given = {
        parameter.name: "/".join([*parameter.opts, *parameter.secondary_opts])
        for parameter in context.command.params
        if context.get_parameter_source(parameter.name or "")
        == click.core.ParameterSource.COMMANDLINE
    }
    for name in _ONLY_FOR_ROUTED:
        if name in given:
            raise click.UsageError(f"{given[name]} is for routed, not for {options['daemon']}")
    return peers.addressing_for(
        options["daemon"], options["addressing"] if "addressing" in given else None
    )


def engine_named(name: str) -> str:
    try:
        return engine_files.choose(name)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--protocol") from None


@contextmanager
def built(setup: Setup) -> Iterator[tuple["Lab", "Reporter"]]:
    """Enters the sandbox, and builds the lab of the setup's own topology."""
    from routed.lab.network import sandbox

    engine = setup.engine
    sandbox.enter()  # first, as the imports below may start threads

    from routed.cli.reporter import Reporter
    from routed.lab.network.fabric import check_size
    from routed.topology import sources

    topology, reporter = (
        sources.load(setup.topology or DEFAULT_TOPOLOGY, cost_from=setup.cost_from),
        Reporter(),
    )
    check_size(topology)
    if setup.unit_costs:
        topology = topology.with_unit_costs()
    reporter.introduce(delays.with_notes(topology, setup.delay or 0))
    if not setup.hello_interval and (hello := pace.hello_interval(len(topology.routers))) > 1:
        reporter.say(f"note: in a lab so large, hellos are {hello:g} s apart; see --hello-interval")
    if warning := setup.warning(topology, engine):
        reporter.say(warning)
    with setup.lab(topology, engine) as lab:
        yield lab, reporter
