"""What the caller does for a router whose host is overloaded, or whose links are full."""

from routed.protocol.adjacency import lateness
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.quiet import Quiet


class Allowances:
    def __init__(self, neighbors: Neighbors, quiet: Quiet) -> None:
        self._neighbors = neighbors
        self._quiet = quiet

    def latenesses(self, now: float) -> list[lateness.Lateness]:
        return list(lateness.find(self._neighbors, now))

    def is_about_to_plan(self, now: float) -> bool:
        return now >= self._quiet.due_at

    def put_off_planning(self, now: float) -> None:
        """A repair may be going on although no news has come for a while.

        A session that is on its bypass must still end in good order, before its limit.
        """
        if not any(session.link.bypass for session in self._neighbors.sessions.values()):
            self._quiet.put_off(now)

    def discount_stall(self, seconds: float, now: float) -> None:
        """Time for which this router could not run does not count against its neighbours.

        They often share its machine, and ending their sessions would only add to the overload.
        """
        for neighbor in self._neighbors:
            neighbor.discount_stall(seconds, now)
