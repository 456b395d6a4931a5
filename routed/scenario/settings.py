"""What each row of results says of its run, so that it can be told from others and repeated."""

from dataclasses import dataclass
from typing import Any, Final

from routed.algorithms.lsrp import Holds
from routed.inputs import engine_files, values
from routed.protocol.routing.engine import Lsrp
from routed.topology import delays
from routed.topology.model import Topology

BASELINE: Final = "bellman-ford"


@dataclass(frozen=True)
class Settings:
    """The fields are a stable interface: see docs/simulator.md. None is for what does not apply."""

    ran_on: str
    routers: int
    links: int
    destinations: int
    scenario: str | None
    unit_costs: bool
    cost_from: str | None
    loss: float
    delay: str
    delay_seconds: float
    hello_interval: float
    bypass: bool | None
    time_limit: float
    engine_file: str | None = None
    lsrp_holds: str | None = None
    infinity: int | None = None
    jitter_seconds: float | None = None
    rate: str | None = None
    addressing: str | None = None
    hosts: bool | None = None
    daemon_settings: str | None = None


def _has_holds(choice: str) -> bool:
    if engine_files.is_file(choice):
        return issubclass(engine_files.load(choice).engine_class, Lsrp)
    return choice == Lsrp.name


def of_engine(choice: str, holds: Holds) -> dict[str, Any]:
    return {
        "engine_file": choice if engine_files.is_file(choice) else None,
        "lsrp_holds": " ".join(map(as_flag, holds)) if _has_holds(choice) else None,
    }


def as_flag(seconds: float) -> str:
    return f"{seconds * 1000:.12g}ms"


def mean_delay(topology: Topology, delay: delays.LinkDelay) -> float:
    return sum(delays.by_link(topology, delay).values()) / max(1, len(topology.links))


def warning_of_holds(choice: str, holds: Holds, longest_delay: float) -> str | None:
    """LSRP's waves overtake each other only if its hold times allow for the delay."""
    try:
        if _has_holds(choice):
            values.lsrp_holds(holds.ds, holds.dc, holds.dsc, longest_delay)
    except ValueError as error:
        return (
            f"warning: {error}. Its faults may then spread; "
            "raise --lsrp-ds and --lsrp-dc, and give the delay to --lsrp-delay"
        )
    return None
