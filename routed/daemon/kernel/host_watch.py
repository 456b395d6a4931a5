"""Keeps the host's sysctls right while the daemon runs, and traffic away while they are not."""

from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from typing import Final

from routed.daemon.configuration.settings import Config
from routed.daemon.kernel import host_checks
from routed.daemon.kernel.host_checks import ADDRESS_SIZES, FORWARDING, QUIET_CHECKS, Host, Problem
from routed.daemon.kernel.reconciler import Reconciler
from routed.daemon.telemetry.logs import Throttle, log
from routed.linux.host import router_advertisements, sysctl
from routed.linux.host.links import Links
from routed.linux.listener import Listener
from routed.linux.netlink import Message, Netlink
from routed.protocol.views import RouterView

CHECK_AFTER: Final = 0.02  # an event, by when those that belong to it have been read
ROUTINE_CHECK: Final = 30.0
LOOK_FOR_PREFIX: Final = 1.0  # while a family that is not forwarded has none
_NEW_INTERFACE: Final = "default"  # whose settings it inherits


class HostWatch:
    def __init__(
        self,
        links: Links,
        commands: Netlink,
        listener: Listener,
        reconciler: Reconciler,
        view: RouterView,
        changed: Callable[[], None],
    ) -> None:
        """`changed` is called when `forwards` may give other answers."""
        self.problems: list[Problem] = []  # that the daemon cannot correct
        self._links = links
        self._commands = commands
        self._view = view
        self._changed = changed
        self._config = Config()
        self._forwards: dict[str, bool] = {}  # by interface; empty while all do
        self._uplinks: set[int] = set()  # those known to hear router advertisements
        self._possible_uplinks: set[int] = set()  # not selected, and so let to hear them
        self._has_turned_ipv6_on = False
        self._throttle = Throttle(burst=5)
        self._unused_versions: set[int] = set()  # while forwarding is off in some way
        self._check = reconciler.add(self._inspect_again, ROUTINE_CHECK)
        self._prefix_check = reconciler.add(self._look_for_prefix)
        listener.subscribe(*sysctl.EVENTS, self._host_changed)

    def configure(self, config: Config) -> None:
        self._config = config
        self._uplinks = router_advertisements.interfaces(self._commands)
        self._inspect(is_expected=True)

    def forwards(self, name: str) -> bool:
        """Whether the kernel passes on what arrives there, in each family that the network has."""
        return self._forwards.get(name, self._forwards.get(_NEW_INTERFACE, True))

    def _host_changed(self, events: list[Message] | None) -> None:
        if events is None or not all(map(sysctl.is_ipv6_address, events)):
            self._check.request(CHECK_AFTER)

    def _inspect_again(self) -> None:
        before = self._forwards
        self._inspect(is_expected=False)
        if self._forwards != before:
            self._changed()

    def _inspect(self, is_expected: bool) -> None:
        host = Host.divide(self._links.by_index.values(), self._config)
        versions = {v for v in FORWARDING if host.has_address(v) or self._knows_prefix(v)}
        found = self._correct(host, versions, is_expected)
        self._report(found)
        self.problems, self._forwards, self._unused_versions = found, {}, set()
        if any(problem.check == "forwarding" for problem in found):
            self._note_what_is_not_forwarded(host, versions)

    def _knows_prefix(self, version: int) -> bool:
        prefixes = chain(self._view.own_prefixes or (), self._view.routes)
        return ADDRESS_SIZES[version] + 1 in map(len, prefixes)

    def _correct(self, host: Host, versions: set[int], is_expected: bool) -> list[Problem]:
        """Return the problems that remain."""
        remaining = []
        for problem in host_checks.find_problems(
            host, versions, self._find_uplinks(host), self._view.router_id
        ):
            if not _cure(problem, self._config):
                remaining.append(problem)
                continue
            if FORWARDING[6] in problem.settings:
                self._has_turned_ipv6_on = True
                self._find_uplinks(host)
            if problem.check not in QUIET_CHECKS and self._throttle.allows(problem.check):
                say = log.warning if problem.check == "forwarding" and not is_expected else log.info
                say("%s; corrected that with `%s`", problem.message, problem.cure)
        return remaining

    def _find_uplinks(self, host: Host) -> set[int]:
        """The interfaces that would hear router advertisements but for this daemon."""
        taken_over = [link for link in host.selected if link.index in self._possible_uplinks]
        if taken_over or sysctl.read(FORWARDING[6]) == 0:
            self._uplinks = router_advertisements.interfaces(self._commands)
        for link in taken_over:
            setting = f"ipv6/conf/{link.name}/accept_ra"
            if link.index not in self._uplinks and sysctl.read(setting):
                with suppress(OSError):
                    sysctl.ensure(setting, host_checks.UNLESS_FORWARDING)
        may_hear = self._has_turned_ipv6_on and self._config.set_sysctls
        self._possible_uplinks = {link.index for link in host.others if may_hear}
        return self._uplinks | self._possible_uplinks

    def _report(self, found: list[Problem]) -> None:
        before, now = ({(p.message, p.loses_traffic) for p in ps} for ps in (self.problems, found))
        for problem in found:
            is_new = (problem.message, problem.loses_traffic) not in before
            if is_new and self._throttle.allows(("found", problem.check)):
                _warn(problem)
        for message in {message for message, _ in before} - {message for message, _ in now}:
            if self._throttle.allows("over"):
                log.info("no longer true: %s", message)

    def _note_what_is_not_forwarded(self, host: Host, versions: set[int]) -> None:
        for name in (_NEW_INTERFACE, *(link.name for link in host.selected)):
            self._forwards[name] = all(host_checks.forwards(v, name) for v in versions)
        self._unused_versions = FORWARDING.keys() - versions
        self._prefix_check.request(LOOK_FOR_PREFIX)

    def _look_for_prefix(self) -> None:
        """A family that is not forwarded begins to matter when any router announces it."""
        if any(map(self._knows_prefix, self._unused_versions)):
            self._check.run()
        elif self._unused_versions:
            self._prefix_check.request(LOOK_FOR_PREFIX)


def prepare_interface(name: str, config: Config) -> None:
    """Before any route uses it."""
    for problem in host_checks.routes_without_carrier([name]):
        _cure(problem, config)


def _cure(problem: Problem, config: Config) -> bool:
    """False if it stays. A setting is changed only if all those before it could be."""
    is_own_interface = problem.check == "multicast"
    if not (problem.settings and (config.set_sysctls or is_own_interface)):
        return False
    try:
        for name, value in problem.settings.items():
            sysctl.ensure(name, value)
    except OSError:
        return False
    log.debug("ran %s", problem.cure)
    return True


def _warn(problem: Problem) -> None:
    effect = ""
    if problem.check == "forwarding":
        effect = " and this daemon may not turn it on"
        effect += ", so other routers go round it where they can" * problem.loses_traffic
    say = log.info if problem.check in QUIET_CHECKS and not problem.loses_traffic else log.warning
    say(
        "%s%s; run `%s`, or set that on the container. `routed doctor` checks the whole host.",
        problem.message,
        effect,
        problem.cure,
    )
