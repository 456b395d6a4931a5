"""What the control socket does for each request."""

from collections.abc import Mapping
from typing import Any

from routed.control.server import Answer, Command, in_portions
from routed.daemon.daemon import Daemon
from routed.daemon.views import VIEWS
from routed.errors import UserError


def commands(daemon: Daemon) -> dict[str, Command]:
    def show(request: Mapping[str, Any]) -> Answer:
        subject = str(request.get("subject"))
        if subject not in VIEWS:
            raise UserError(f"this daemon cannot show {subject!r}; it may be of an older release")
        return in_portions(VIEWS[subject](daemon))

    return {"show": Command(show)}
