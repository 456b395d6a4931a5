"""The control socket's `announce` and `withdraw`, and the rows of `routed show services`."""

import asyncio
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import msgspec

from routed.control.server import Answer
from routed.daemon.daemon import Daemon
from routed.daemon.management.neighbor_rows import Row
from routed.daemon.services.announcer import LOOK_EVERY, Services
from routed.errors import UserError
from routed.inputs.values import LONGEST_LEASE
from routed.protocol import prefix
from routed.protocol.messages import wire
from routed.protocol.prefix import Prefix
from routed.protocol.timing import NEVER


class _Request(msgspec.Struct):
    prefix: str
    metric: wire.Word | None = None
    seconds: Annotated[float, msgspec.Meta(gt=0, le=LONGEST_LEASE)] | None = None
    holder: wire.Word = 0


def _read(request: Mapping[str, Any]) -> tuple[Prefix, _Request]:
    try:
        fields = msgspec.convert(request, _Request)
        return prefix.parse(fields.prefix), fields
    except (ValueError, msgspec.ValidationError) as error:
        raise UserError(str(error)) from None


def announce(daemon: Daemon, request: Mapping[str, Any]) -> str:
    (own, fields), services = _read(request), daemon.services
    name = prefix.show(own)
    if own not in services.checks:
        services.leases.grant(own, fields.holder, fields.metric or 0, fields.seconds)
    elif fields.metric is None and not (fields.seconds or fields.holder):
        services.set_withdrawn(own, False)
    else:
        raise UserError(f"{name} has a [[service]], whose check and metric decide")
    if obstacle := services.obstacles.get(own):
        services.leases.end(own, fields.holder)
        raise UserError(f"cannot announce {name}: {obstacle}")
    if own not in services.announced:
        raise UserError(
            f"{name} will be announced when its check passes: {_state(services, own)[1]}"
        )
    return f"Announcing {name}{f' for {fields.seconds:g} s' if fields.seconds else ''}."


async def withdraw(daemon: Daemon, request: Mapping[str, Any]) -> Answer:
    """Sends None while the traffic moves away."""
    (own, fields), services = _read(request), daemon.services
    name, was_announced = prefix.show(own), own in services.announced
    if own in services.checks and not fields.holder:
        services.set_withdrawn(own, True)
    else:
        services.leases.end(own, fields.holder)
    while services.is_moving(own):
        yield [None]
        await asyncio.sleep(LOOK_EVERY)
    if own in (daemon.router.view.own_prefixes or ()) and not fields.holder:
        cause = (
            "`routed announce`" if own in services.announced else "an address or the configuration"
        )
        raise UserError(f"{name} is still announced, because of {cause}")
    yield [f"Withdrew {name}." if was_announced else f"{name} is not announced here."]


def services(daemon: Daemon) -> Iterator[Row]:
    now, known = daemon.loop.time(), daemon.services
    leases = known.leases.best()
    for own in sorted(
        {*known.checks, *leases, *known.announced, *known.leaving}, key=prefix.sort_key
    ):
        health, lease, (state, reason) = known.checks.get(own), leases.get(own), _state(known, own)
        is_timed = lease and lease.until < NEVER and not lease.is_held
        yield {
            "prefix": prefix.show(own),
            "state": state,
            "metric": health.service.metric if health else lease and lease.metric,
            "check": health and health.service.check.url,
            "age_seconds": round(now - known.changed_at.get(own, daemon.started_at), 3),
            "expires_seconds": round(max(0, lease.until - now), 3) if lease and is_timed else None,
            "reason": reason,
        }


def _state(services: Services, own: Prefix) -> tuple[str, str | None]:
    health = services.checks.get(own)
    if obstacle := services.obstacles.get(own):
        return "down", obstacle
    if own in services.withdrawn and not services.is_moving(own):
        return "withdrawn", "`routed announce` puts it back"
    if services.is_moving(own) and (own in services.announced or not health or health.is_up):
        return "withdrawing", health.problem if health else None
    if own in services.announced:
        return "announced", health.problem if health else None
    return "down", (health and health.problem) or "its check has not passed often enough yet"
