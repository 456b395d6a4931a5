"""A neighbour that is up: the changes that pass between the two, and the watch for silence."""

from typing import Final

from routed.protocol.adjacency.channel import WINDOW, Channel, OutOfSync
from routed.protocol.adjacency.group_exchange import GroupExchange
from routed.protocol.adjacency.hello_count import HelloCount
from routed.protocol.adjacency.label_exchange import LabelExchange
from routed.protocol.adjacency.link import Link
from routed.protocol.adjacency.neighbor import Neighbor
from routed.protocol.adjacency.port import Extras, Port
from routed.protocol.events import Confirming, Outgoing
from routed.protocol.lifecycle import MUTE
from routed.protocol.messages import wire
from routed.protocol.messages.authentication import ReplayWindow
from routed.protocol.messages.packer import Packer
from routed.protocol.messages.wire import Block, Datagram, GroupEntry, Segment
from routed.protocol.prefix import Address
from routed.protocol.routing import updates
from routed.protocol.routing.barrier import Barrier
from routed.protocol.routing.destination import End
from routed.protocol.routing.forest import Forest
from routed.protocol.routing.mirror import Mirror
from routed.protocol.timing import HELLOS_PER_HOLD, NEVER, next_tick

LOSSY_FOR: Final = 64  # hello intervals, after a sign of loss

# However rare the hellos are, what is not urgent waits no longer than this for each 100 routers.
BATCH_DELAY_PER_100: Final = 0.1


class Session(Neighbor):
    state = "up"
    is_up = True

    def __init__(
        self,
        port: Port,
        link: Link,
        tokens: tuple[int, int],
        first: Datagram,
        end: End,
        forest: Forest,
        barrier: Barrier,
        now: float,
    ) -> None:
        super().__init__(link, *tokens, now)
        self.id = end.id
        self.port = port  # which may be out of service, while the session is on its bypass
        self.instance = first.instance
        self.revision = first.revision
        self.window = ReplayWindow()
        self.channel = Channel(link.timing, self.window)
        self.end = end
        self.mirror = Mirror(forest, end)
        self.groups = GroupExchange()
        self.labels = LabelExchange()
        self.hellos = HelloCount()
        self.reply_at = self.wake_at = -NEVER  # before then it has nothing to do
        self._forest = forest
        self._barrier = barrier
        self._probe_at = now + link.timing.overdue
        self._hello_heard_at = NEVER
        self._last_at_hello = self._unchecked = 0  # the latter counts hellos without a checksum
        self._sent_checksum: int | None = None
        self._mirror_checksum: int | None = None

    @property
    def has_backlog(self) -> bool:
        mirror, labels = self.mirror, self.labels
        return bool(
            self.end.unsent
            or self.groups.unsent
            or labels.unsent
            or labels.unsent_choice
            or mirror.wanted
            or mirror.to_recall
        )

    @property
    def is_heard(self) -> bool:
        """Whether the neighbour has reacted to all that we have to say."""
        return self.end.confirmed >= self.channel.last and not self.has_backlog

    @property
    def has_dropped_old_routes(self) -> bool:
        """Those of earlier sessions. A restarted neighbour keeps them until it sends its state."""
        return not self.link.bypass and (self.end.is_synced or not self.end.has_restarted)

    def publish_group(self, group: Address, entry: GroupEntry | None) -> bool:
        """True if the neighbour has it and we have its reaction."""
        is_confirmed = self.groups.publish(group, entry)
        if self.groups.unsent:
            self.end.is_urgent = self.end.is_awaited = True
        return is_confirmed and self.end.is_synced

    def receive(self, kind: int, block: Block, segment: Segment | None, now: float) -> None:
        """Raises OutOfSync."""
        channel, link, timing = self.channel, self.link, self.link.timing
        if segment:
            is_next = segment.number == channel.received + 1 and not channel.early
            if not (is_next and segment.delay_ack):
                self.reply_at = now
            elif self.reply_at == NEVER:
                self.reply_at = self._next_batch(now, is_news=not self.window.is_unbroken)
        self.hellos.datagrams += 1
        if kind <= wire.HELLO_PART and not link.measured:
            self.hellos.note(self.window.newest, timing.hello, now)
        if kind == wire.HELLO:
            if now - self._hello_heard_at > 1.5 * timing.hello:
                link.lossy_until = now + LOSSY_FOR * timing.hello
            self._hello_heard_at = now
        elif kind == wire.PROBE:
            link.lossy_until, self.reply_at = now + LOSSY_FOR * timing.hello, now
        if now > self.heard_at:  # a routine hello may be older
            self.heard_at = now
        self._probe_at = self.heard_at + (
            timing.missed if now < link.lossy_until else timing.overdue
        )

        for ready in channel.receive(block, segment, now):
            self.mirror.apply(ready)
            if ready.groups:
                self.groups.apply(ready.groups)
            if ready.bindings or ready.choice:
                self.labels.apply(ready)
            self._mirror_checksum = None
        if self._barrier.hear(self.end, block, channel.received):
            self.mirror.drop_inherited()
            self._mirror_checksum = None
        if self.groups.unconfirmed:
            self.groups.confirm(self.end.confirmed)
        if block.checksum is not None and block.last == channel.received:
            self._compare(block.checksum)
        self.wake_at = now if channel.unacked or self.reply_at <= now else self.deadline()

    def _compare(self, checksum: int) -> None:
        if self._mirror_checksum is None:
            labels, entries = self.labels, self._forest.heard(self.end)
            self._mirror_checksum = wire.checksum(
                entries, self.groups.mirror, labels.mirror, labels.their_choice
            )
        if checksum != self._mirror_checksum:
            raise OutOfSync("its state differs from our mirror")

    def block(self, with_checksum: bool = False) -> Block:
        last = self._barrier.promise(self.channel.last, self.has_backlog)
        probing = self.labels.probing
        if last is None or not (with_checksum and self._is_checksum_due()):
            return Block(self.token, self.echo, self.channel.received, last, None, probing)
        if self._sent_checksum is None:
            labels, entries = self.labels, self._forest.told(self.end)
            self._sent_checksum = wire.checksum(
                entries, self.groups.sent, labels.sent, labels.sent_choice
            )
        return Block(
            self.token, self.echo, self.channel.received, last, self._sent_checksum, probing
        )

    def _is_checksum_due(self) -> bool:
        """In a repair it would be worked out anew for each hello, at both ends."""
        is_changing, self._last_at_hello = (
            self.channel.last != self._last_at_hello,
            self.channel.last,
        )
        self._unchecked = (self._unchecked + 1) % HELLOS_PER_HOLD if is_changing else 0
        return not self._unchecked

    def owe_reply(self) -> None:
        self.reply_at = self.wake_at = -NEVER

    def request_ack(self) -> int:
        """Queue an empty segment, whose acknowledgement covers our header. Return its number."""
        self.flush()
        self.channel.unacked.append(Segment(self.channel.last + 1, [], [], []))
        self.wake_at = -NEVER
        return self.channel.last

    def flush(self) -> None:
        """Turn the backlog into segments. While the window is full it waits and coalesces."""
        end, channel, mirror = self.end, self.channel, self.mirror
        if len(channel.unacked) >= WINDOW or self._forest.identity.is_writing:
            return
        packer = Packer(self.link.interface.datagram_size - wire.HEADER_BYTES, channel.last)
        if self.labels.unsent or self.labels.unsent_choice:
            self.labels.flush(packer)
        if mirror.wanted or mirror.to_recall:
            mirror.flush(packer)
        if end.unsent and not self._awaits_recall():
            updates.pack(end, packer, can_splice=bool(self.revision))
        if self.groups.unsent:
            self.groups.flush(packer)
        channel.unacked += packer.segments
        if not end.is_awaited and end.is_synced and len(channel.unacked) <= WINDOW // 2:
            for segment in packer.segments:
                segment.delay_ack = True
        end.is_urgent = end.is_awaited = False
        if packer.segments:
            self._sent_checksum = None

    def _awaits_recall(self) -> bool:
        """The neighbour would act on an entry before we know if our inherited routes fit it."""
        return self._forest.identity.phase is MUTE and not (
            self.end.is_synced or self.end.has_restarted
        )

    def send_due(self, outgoing: list[Outgoing], now: float) -> int:
        """Add the datagrams that are due, and return how many of them are repeats."""
        end, link, channel = self.end, self.link, self.channel
        is_reply_due = now >= self.reply_at
        if end.is_urgent or is_reply_due or not end.is_synced:
            self.flush()
        segments, repeats = channel.transmit(now)
        due: list[tuple[int, Segment | None]] = [(wire.UPDATE, segment) for segment in segments]
        if now >= self._probe_at:
            self._probe_at = now + link.timing.between_probes
            due.append((wire.PROBE, None))
        elif is_reply_due and not due:
            due.append((wire.UPDATE, None))

        has_backlog = self.has_backlog
        if due:
            last = self._barrier.promise(channel.last, has_backlog)
            blocks = [
                Block(self.token, self.echo, channel.received, last, None, self.labels.probing)
            ]
            extras = Extras(link.measured.penalty) if link.measured else None
            for kind, segment in due:
                if link.address:
                    sent = self.port.datagram(link.address, kind, blocks, segment, None, extras)
                    # Where datagrams get lost, so do ARP and ND, and probes would wait for those.
                    outgoing.append(Confirming(*sent) if now < link.lossy_until else sent)
            self.reply_at = NEVER
        # What is still unsent keeps `last` from the neighbour, so a full reply remains owed.
        if has_backlog:
            is_news = end.is_news or link.bypass is not None
            self.reply_at = min(self.reply_at, self._next_batch(now, is_news))
        self.wake_at, end.is_news = self.deadline(), False
        return repeats

    def _next_batch(self, now: float, is_news: bool) -> float:
        """What is no news waits for a tick, so that one wake-up serves all sessions."""
        timing, hundreds = self.link.timing, len(self._forest.trees) // 100 or 1
        delay = min(timing.batch_delay, BATCH_DELAY_PER_100 * hundreds)
        if is_news or delay > timing.lazy_delay:
            return now + delay
        return next_tick(now + timing.lazy_delay / 3, timing.lazy_delay * 2 / 3)

    def start_over(self, now: float) -> None:
        """It has moved to its bypass."""
        self.wake_at = self._probe_at = now
        self.channel.start_over(now)

    @property
    def dead_at(self) -> float:
        bypass, silent_at = self.link.bypass, self.heard_at + self.link.timing.dead
        if not bypass:
            return silent_at
        return max(silent_at, bypass.answer_by) if bypass.is_answered else bypass.answer_by

    def deadline(self) -> float:
        channel = self.channel
        stuck_at = min(channel.unacked_since, channel.behind_since) + self.link.timing.dead
        return min(self._probe_at, self.reply_at, channel.retry_at, stuck_at, self.dead_at)

    def failure(self, now: float) -> str | None:
        """Why its link, or its bypass, has to be given up."""
        if self.link.unusable and not self.link.bypass:
            return self.link.unusable
        if now >= self.dead_at:
            bypass = self.link.bypass
            return bypass.reason if bypass else f"silent for {now - self.last_heard_at:.2f} s"
        if now >= self.channel.waiting_since + self.link.timing.dead:
            return "its hellos arrive but updates do not get through"
        return None

    def failed_at(self, now: float) -> float:
        """When a failure that is noticed now may have begun."""
        timing = self.link.timing
        usual_silence = timing.dead if self.link.is_pausing else timing.overdue
        return self.last_heard_at if now >= self.heard_at + usual_silence else now

    def discount_stall(self, seconds: float, now: float) -> None:
        super().discount_stall(seconds, now)
        self.channel.discount_stall(seconds, now)
        if not self.link.bypass:
            self._probe_at = min(self._probe_at + seconds, now + self.link.timing.overdue)
        if bypass := self.link.bypass:
            bypass.answer_by += seconds

    def audit(self, now: float) -> None:
        super().audit(now)
        link = self.link
        link.lossy_until = min(link.lossy_until, now + LOSSY_FOR * link.timing.hello)
        self._probe_at = min(self._probe_at, now + link.timing.overdue)
        self.reply_at = self.reply_at if self.reply_at <= now + link.timing.hello else NEVER
        self.wake_at = now
        self.channel.audit(now)

    def distrust(self) -> None:
        """Work out again all that is derived, so that corruption of it is found."""
        self._sent_checksum = self._mirror_checksum = None
        self._barrier.audit(self.end, self.channel.acked, self.channel.last)
        for group, number in self.groups.unconfirmed.items():
            self.groups.unconfirmed[group] = min(number, self.channel.last)
        self.mirror.audit()
