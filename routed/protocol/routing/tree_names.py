"""The names of the two trees that a router may have besides the one under its id.

Every link carries IPv4, if need be with a link-local next hop. While some link lacks IPv6, each
router has an *IPv6 tree* for those prefixes, which keeps off such links. A *handover tree* lasts
for a moment, and holds the prefixes that the router is about to give up.

On the wire both are destinations like any other, so a release that knows nothing of them routes by
them too. The second is named like the first, so that revision 2 does not take it for a router.
"""

from collections.abc import Collection
from hashlib import blake2b
from typing import Final

from routed.protocol.messages.wire import MAX_NAME_BYTES

_IPV6: Final = "\N{MIDDLE DOT}IPv6"
_HANDOVER: Final = f"\N{MIDDLE DOT}handover{_IPV6}"


def ipv6_tree(router: str) -> str:
    return _with_suffix(router, _IPV6)


def handover_tree(router: str) -> str:
    return _with_suffix(router, _HANDOVER)


def _with_suffix(router: str, suffix: str) -> str:
    if len((router + suffix).encode()) > MAX_NAME_BYTES:
        router = blake2b(router.encode(), digest_size=16).hexdigest()
    return router + suffix


def is_router(destination: str) -> bool:
    return not destination.endswith(_IPV6)


def is_ipv6(destination: str) -> bool:
    return destination.endswith(_IPV6) and not destination.endswith(_HANDOVER)


def router_of(destination: str, routers: Collection[str]) -> str:
    if is_router(destination):
        return destination
    suffix = _IPV6 if is_ipv6(destination) else _HANDOVER
    if (stem := destination.removesuffix(suffix)) in routers:
        return stem
    return next((r for r in routers if _with_suffix(r, suffix) == destination), stem)
