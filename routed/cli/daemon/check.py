"""`routed check`."""

from itertools import islice
from pathlib import Path
from typing import Final

import click

from routed.daemon.configuration import route_protocols
from routed.daemon.configuration.file import ConfigSource
from routed.daemon.configuration.services import Service
from routed.daemon.configuration.settings import MAIN_TABLE, InterfaceRule
from routed.inputs.values import counted
from routed.protocol import prefix

_MOST_LISTED: Final = 10  # prefixes


def _describe(rule: InterfaceRule) -> str:
    parts = (
        rule.cost and f"cost {rule.cost}",
        rule.hello_interval and f"hello {rule.hello_interval:g} s",
        rule.key_file and counted(len(rule.key_file.keys), "key"),
        rule.passive and "passive",
        rule.ignore and "ignored",
        rule.bypass is not None and ("bypasses" if rule.bypass else "no bypasses"),
        rule.igmp is not None and ("serves hosts" if rule.igmp else "serves no hosts"),
        rule.measure is not None and f"measures {' and '.join(rule.measure) or 'nothing'}",
    )
    return ", ".join(part for part in parts if isinstance(part, str)) or "defaults"


def _describe_service(service: Service) -> str:
    return (
        f"{prefix.show(service.prefix)} at metric {service.metric} "
        f"while {service.check.url} answers within {service.timeout:g} s: "
        f"every {service.interval:g} s, rise {service.rise}, fall {service.fall}"
    )


@click.command()
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
def check(file: Path, patterns: tuple[str, ...]) -> None:
    """Check a configuration file and its key files, and say what they mean.

    Add the patterns that `routed run` will be given, if the file names no interfaces.
    """
    config = ConfigSource(file, {"patterns": patterns}).read()
    keys = counted(len(config.key_file.keys), "key")
    kinds = {"static": config.redistribute_static, "kernel": config.redistribute_kernel}
    kinds |= dict.fromkeys(map(route_protocols.show, config.redistribute_protocols), True)
    tables = config.redistribute_tables
    source = "" if tables == (MAIN_TABLE,) else f" of table {' and '.join(map(str, tables))}"
    listed = islice(config.announce.items(), _MOST_LISTED)
    announced = [f"{prefix.show(p)} at metric {metric}" for p, metric in listed]
    if unlisted := len(config.announce) - len(announced):
        announced.append(f"{unlisted:,} more")
    announced += (
        f"{kind} routes{source} at metric {config.redistribute_metric}"
        for kind in kinds
        if kinds[kind]
    )
    imports, exports = (
        counted(len(f), "rule") for f in (config.import_filter, config.export_filter)
    )
    named = [f"{prefix.show_address(a)}%{pattern}" for a, pattern in config.all_named_neighbors]
    for label, text in (
        ("router", f"{config.router_id or 'a derived id'}, running {config.protocol}"),
        ("interfaces", f"{' '.join(config.patterns)}: hello {config.hello_interval:g} s, {keys}"),
        *((f"  {rule.pattern}", _describe(rule)) for rule in config.rules),
        ("announces", ", ".join(["connected prefixes", *announced])),
        *(("service", _describe_service(service)) for service in config.services),
        ("bypasses", "on" if config.bypass else "off"),
        ("measures", " and ".join(dict.fromkeys(config.measure)) or "nothing"),
        ("greets", " ".join(named) or "no named neighbour"),
        *([("igmp", " ".join(config.igmp))] if config.igmp else []),
        ("groups", " ".join(map(prefix.show_address, config.join)) or "none"),
        ("pins", ", ".join(config.pin) or "none"),
        ("filters", f"{imports} for import, {exports} for export"),
        ("kernel", f"table {config.table}, metric {config.metric}"),
        ("metrics", str(config.metrics or "off")),
    ):
        click.echo(f"{label:11} {text}")
    click.echo("The configuration is valid.")
