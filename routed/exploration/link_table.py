"""Numbers the states of a link, and remembers what follows from each.

Silent steps are never taken for their own sake. A link's number stands for its state and for all
that silent steps lead to: it *covers* those. A router that needs a message to have arrived moves
the link on as little as will do.
"""

from collections import defaultdict
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

from routed.exploration import link as links
from routed.exploration.link import Conduct, Entry, Link, Phase, View


class Reading(NamedTuple):
    """One thing that a router may know of a link."""

    view: View
    is_acked: bool


class LinkTable:
    def __init__(self, conduct: Conduct) -> None:
        self.links: list[Link] = []
        self._numbers: dict[Link, int] = {}
        self.conduct = conduct
        self.coverers: defaultdict[int, set[int]] = defaultdict(set)  # among those enrolled
        self.enrol = cache(self._enrol)
        self.covered = cache(self._covered)
        self.readings = cache(self._readings)
        self.views = cache(self._views)
        self.carrying = cache(self._carrying)
        self.after = cache(self._after)
        self.at_rest = cache(self._at_rest)
        self._reading = cache(self._reading_of)
        self._published = cache(self._published_on)

    def number(self, link: Link) -> int:
        number = self._numbers.setdefault(link, len(self.links))
        if number == len(self.links):
            self.links.append(link)
        return number

    def _covered(self, link: int) -> frozenset[int]:
        following = map(self.number, links.silent_steps(self.links[link]))
        return frozenset([link]).union(*map(self.covered, following))

    def _enrol(self, link: int) -> None:
        for covered in self.covered(link):
            self.coverers[covered].add(link)

    def _at_rest(self, link: int) -> int:
        """Where silent steps end."""
        following = next(links.silent_steps(self.links[link]), None)
        return self.at_rest(self.number(following)) if following else link

    def _reading_of(self, link: int, side: int) -> Reading:
        state = self.links[link]
        return Reading(links.view(state, side), links.is_acked(state, side, self.conduct))

    def _readings(self, link: int, side: int) -> dict[Reading, list[int]]:
        """Each with the covered states that give it. One need not make use of being acked."""
        readings: dict[Reading, list[int]] = {}
        for covered in sorted(self.covered(link)):
            view, is_acked = self._reading(covered, side)
            readings.setdefault(Reading(view, False), []).append(covered)
            if is_acked:
                readings.setdefault(Reading(view, True), []).append(covered)
        return readings

    def _views(self, link: int, side: int, is_acked: bool) -> frozenset[View]:
        return frozenset(r.view for r in self.readings(link, side) if r.is_acked == is_acked)

    def _carrying(self, link: int, side: int) -> frozenset[View]:
        """The views under which this side's packets get through."""
        return frozenset(
            self._reading(covered, side).view
            for covered in self.covered(link)
            if links.accepts_packets(self.links[covered], 1 - side, self.conduct)
        )

    def appearances(self, link: int) -> list[tuple[tuple[View, bool], ...]]:
        """For each covered state, each side's view and whether its packets get through."""
        return list(
            dict.fromkeys(
                tuple(
                    (links.view(state, side), links.accepts_packets(state, 1 - side, self.conduct))
                    for side in (0, 1)
                )
                for state in map(self.links.__getitem__, sorted(self.covered(link)))
            )
        )

    def _published_on(self, link: int, side: int, entry: Entry | None) -> list[int]:
        return list(map(self.number, links.published(self.links[link], side, entry)))

    def _after(self, link: int, side: int, reading: Reading, entry: Entry | None) -> list[int]:
        """The link after a router has read it so, and has then published that entry."""
        before = self.readings(link, side)[reading]
        return self.widest({new for old in before for new in self._published(old, side, entry)})

    def after_stop(self, link: int, side: int) -> list[int]:
        stopped = (links.stopped(self.links[old], side) for old in self.covered(link))
        return self.widest(set(map(self.number, stopped)))

    def after_goodbye(self, link: int, side: int) -> list[int]:
        """The link once the far end has no session that this side has ended."""
        return self.widest(
            [
                covered
                for covered in self.covered(link)
                if self.links[covered].ends[side].phase is not Phase.ENDED
                or self.links[covered] == links.DOWN
            ]
        )

    def widest(self, numbers: Collection[int]) -> list[int]:
        """Without those that another of them covers."""
        widest: list[int] = []
        left = set(numbers)
        for number in sorted(numbers, key=lambda n: -len(self.covered(n))):
            if number in left:
                widest.append(number)
                left -= self.covered(number)
        return widest
