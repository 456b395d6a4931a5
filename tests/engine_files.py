"""Files with users' engines. The first line of `body` is line 7."""

from textwrap import dedent, indent

from routed.algorithms.lsrp import Holds
from routed.inputs.engine_files import choose, make_engine

SAME = "return super().moves(state, neighbors, acked)"
# Among equal offers, it leaves even a good parent for the lowest router id.
LOWEST_ID = """\
if moves := super().moves(state, neighbors, acked):
    return moves
ties = [v for v in neighbors if state.status == v.status == CORRECT and v.offer == state.distance]
best = min(ties, key=lambda v: v.router, default=None)
return [Move("lowest", attached_to(best))] if best and best.id != state.parent else []
"""
# It goes on changing between equally good parents.
FLIPS = """\
others = [v for v in neighbors if v.status == CORRECT and v.id != state.parent]
flips = [Move("flip", attached_to(v), 0.001) for v in others if v.offer == state.distance]
return super().moves(state, neighbors, acked) or flips
"""


def write_engine(folder, body=SAME, base="Rsp", declared="", name="my-variant-of-rsp"):
    path = folder / f"{name}.py"
    path.write_text(
        f"from routed.engines import *\n\nclass Mine({base}):\n    name = {name!r}\n"
        f"    {declared}\n    def moves(self, state, neighbors, acked):\n"
        + indent(dedent(body), " " * 8)
    )
    return path


def user_engine(*arguments, **options):
    return make_engine(choose(str(write_engine(*arguments, **options))), Holds())
