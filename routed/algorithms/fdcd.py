"""FDcD: mark a broken subtree as erroneous from the top, and let it dissolve from the leaves.

Figure 3 of Glacet, Hanusse, Ilcinkas and Johnen, "Disconnected components detection and rooted
shortest-path tree maintenance in networks", JPDC 132, 2019. The paper's status E is FREEZING here.
"""

from collections.abc import Sequence

from routed.algorithms.state import (
    CORRECT,
    FREEZING,
    ISOLATED,
    Move,
    Seen,
    State,
    attached_to,
    best_correct,
    children,
)


def move(u: State, neighbors: Sequence[Seen], acked: bool, printed: bool = False) -> Move | None:
    """The enabled rule of a node other than the root. `printed` turns the departures off."""
    best = best_correct(u, neighbors)
    childless = u.status == ISOLATED or (acked and not children(u, neighbors, printed))

    if best:
        create = u.status != CORRECT and childless
        update = best.offer < u.distance
        correct = best.offer == u.distance and u != attached_to(best)
        if create or update or correct:
            return Move("R_C", attached_to(best))

    if u.status == CORRECT:
        if not best or u.distance < best.offer:
            return Move("R_E", State(FREEZING, u.distance, u.parent))
    elif u.status != ISOLATED and childless:
        return Move("R_I", State(ISOLATED, u.distance, None))

    return None
