"""The codes by which programs tell the reasons in `routed show`. See docs/troubleshooting.md."""

from collections.abc import Mapping
from typing import Any, Final

CANNOT_LISTEN: Final = "cannot_listen"
NO_NFTABLES: Final = "no_nftables"
LABELS_STOPPED: Final = "labels_stopped"
NO_NET_RAW: Final = "no_net_raw"
OUTRANKED: Final = "outranked"
CONNECTED: Final = "connected"
SEPARATE_LINKS: Final = "separate_links"
MAYBE_SEPARATE_LINKS: Final = "maybe_separate_links"
INTO_TUNNEL: Final = "into_tunnel"
TUNNEL_WITHOUT_WAY: Final = "tunnel_without_way"

# How the reasons begin in the releases that give no code. Their words cannot change any more.
_RELEASED: Final = {
    "cannot listen": CANNOT_LISTEN,
    "bypasses are off: ": NO_NFTABLES,
    "groups are off: ": NO_NFTABLES,
    "IGMP and MLD need the capability CAP_NET_RAW": NO_NET_RAW,
}


def code_of(row: Mapping[str, Any]) -> str | None:
    """From a daemon of any release."""
    reason = row["reason"] or ""
    released = next((code for words, code in _RELEASED.items() if reason.startswith(words)), None)
    code: str | None = row.get("reason_code", released)
    return code
