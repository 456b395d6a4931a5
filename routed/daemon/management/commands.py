"""What the control socket does for each request."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Final

import msgspec

from routed.algorithms.state import STATUS_NAMES
from routed.control.server import Answer, Command, in_portions
from routed.daemon.daemon import Daemon
from routed.daemon.kernel.multicast import APPLICATIONS
from routed.daemon.management import announcing, draining, forgetting
from routed.daemon.management.show import VIEWS
from routed.daemon.telemetry.logs import log
from routed.errors import UserError
from routed.protocol import prefix
from routed.protocol.corruption import Corruption
from routed.protocol.messages import wire
from routed.protocol.messages.announcement import MOST_GROUPS

LONGEST_CORRUPTION: Final = 3600


class _CorruptionRequest(msgspec.Struct):
    destination: str
    distance: Annotated[int, msgspec.Meta(ge=0, lt=wire.MAX_DISTANCE)] | None = None
    parent: str | None = None
    status: Annotated[int, msgspec.Meta(ge=0, lt=len(STATUS_NAMES))] | None = None
    duration: Annotated[float, msgspec.Meta(ge=0, le=LONGEST_CORRUPTION)] = Corruption("").duration
    forge_mirror: bool = False


def commands(daemon: Daemon, reload: Callable[[], str]) -> dict[str, Command]:
    def show(request: Mapping[str, Any]) -> Answer:
        subject = str(request.get("subject"))
        if subject not in VIEWS:
            raise UserError(f"this daemon cannot show {subject!r}; it may be of an older release")
        return in_portions(VIEWS[subject](daemon))

    return {
        "show": Command(show),
        "watch": Command(
            lambda request: daemon.watchers.stream(bool(request.get("state"))), is_endless=True
        ),
        **dict.fromkeys(
            ("join", "leave"),
            Command(lambda request: in_portions([_membership(daemon, request)]), True),
        ),
        "reload": Command(lambda request: in_portions([reload()]), changes_something=True),
        "drain": Command(lambda request: draining.drain(daemon, request), changes_something=True),
        "undrain": Command(
            lambda request: in_portions([draining.undrain(daemon, request)]), changes_something=True
        ),
        "announce": Command(
            lambda request: in_portions([announcing.announce(daemon, request)]), True
        ),
        "withdraw": Command(lambda request: announcing.withdraw(daemon, request), True),
        "forget": Command(lambda request: in_portions([forgetting.forget(daemon, request)]), True),
        "corrupt": Command(
            lambda request: in_portions([_corrupt(daemon, request)]), changes_something=True
        ),
    }


def _membership(daemon: Daemon, request: Mapping[str, Any]) -> str:
    try:
        group = prefix.parse_group(str(request.get("group")))
    except ValueError as error:
        raise UserError(str(error)) from None
    name = prefix.show_address(group)
    if request["command"] == "leave":
        if group not in daemon.joined:
            return f"This router is not in {name}."
        daemon.set_groups(daemon.joined - {group})
        return f"Left {name}."
    if len(daemon.joined | {group}) > MOST_GROUPS:
        raise UserError(f"a router joins at most {MOST_GROUPS:,} groups")
    before = daemon.joined
    daemon.set_groups(before | {group})
    if problem := daemon.multicast.table.problem:
        daemon.joined = before
        raise UserError(f"groups are off: {problem}")
    return f"Joined {name}. Applications send and join on the interface {APPLICATIONS}."


def _corrupt(daemon: Daemon, request: Mapping[str, Any]) -> str:
    if not daemon.config.allow_corrupt:
        raise UserError("this daemon refuses to be corrupted; start it with --allow-corrupt")
    router = daemon.router
    try:
        corruption = Corruption(
            *msgspec.structs.astuple(msgspec.convert(request.get("lie"), _CorruptionRequest))
        )
        if request.get("neighbor"):
            router.scramble_neighbor(corruption.destination)
            outcome = f"scrambled the record of neighbour {corruption.destination}"
        else:
            router.corrupt(corruption, daemon.loop.time())
            status, distance, *_ = router.view.tree(corruption.destination)
            outcome = (
                f"now {STATUS_NAMES[status]} at distance {distance} from {corruption.destination}"
            )
    except (ValueError, msgspec.ValidationError) as error:
        raise UserError(str(error)) from None
    log.warning("corrupted on request: %s", outcome)
    daemon.wake()
    return f"Corrupted: {outcome}."
