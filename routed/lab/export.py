"""A topology as files for other tools, by name."""

import re
import shlex
from pathlib import Path
from typing import Any, Final

import yaml

from routed.lab.network.fabric import subnet
from routed.linux.host import flow_hashing, kernel_version, sysctl
from routed.protocol import prefix
from routed.topology import annotations
from routed.topology.model import Topology, loopback_address

_PROJECT_FILES: Final = (
    "compose.yaml",
    "grafana/dashboards/routed.json",
    "grafana/provisioning/dashboards/routed.yml",
    "grafana/provisioning/datasources/prometheus.yml",
    "prometheus/alerts.yml",
    "prometheus/prometheus.yml",
)
# A container's link seldom loses its carrier. deploy/compose.yaml has the same.
_QUICK_HELLOS: Final = "--hello-interval=70ms"
# In a link's end, containerlab takes these for the real host's interfaces and networks.
_CONTAINERLAB_RESERVED: Final = ("host", "macvlan", "mgmt-net")
# These are in every container's /etc/hosts, and compose takes "x-" for the start of an extension.
_NO_NODE_NAME: Final = re.compile(
    r"(ip6-)?localhost|ip6-(loopback|localnet|mcastprefix|allnodes|allrouters)|x-.*|[^a-z].*|"
)
# containerlab expands $VARIABLES and {{templates}} before it reads the YAML, so it must find these
# characters only as escapes. Until written, each is a control character, which no name can hold.
_ESCAPED: Final = {"$": "\x01", "{": "\x02"}


class _Dumper(yaml.SafeDumper):
    ESCAPE_REPLACEMENTS = yaml.SafeDumper.ESCAPE_REPLACEMENTS | {  # type: ignore[misc]
        stand_in: f"x{ord(character):02X}" for character, stand_in in _ESCAPED.items()
    }


# Quote what PyYAML reads as text, but Go's YAML as a boolean or a number.
_Dumper.add_implicit_resolver("!ambiguous", re.compile(r"([yn]|\d[\da-fox-]*)$"), "yn0123456789")


def _deploy_folder() -> Path:
    """A wheel has it inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    return package / "deploy" if (package / "deploy").is_dir() else package.parent / "deploy"


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:40].strip("-")


def node_names(topology: Topology, taken: tuple[str, ...] = ()) -> dict[str, str]:
    """Fit for containers and DNS: the routers' own names if all survive that, else numbers."""
    slugs = list(map(_slug, topology.routers))
    if len({*slugs, *taken}) < len(slugs) + len(taken) or any(map(_NO_NODE_NAME.fullmatch, slugs)):
        slugs = [f"r{number}" for number in range(1, len(slugs) + 1)]
    return dict(zip(topology.routers, slugs, strict=True))


def _dump(content: Any) -> str:
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def _labels(labels: dict[str, str]) -> dict[str, Any]:
    return {"labels": labels} if labels else {}


def _seed(router: str) -> dict[str, int]:
    """A container does not start with a sysctl that the kernel lacks."""
    seed = flow_hashing.settings(router)[flow_hashing.SEED]
    return {sysctl.dotted(flow_hashing.SEED): seed} if kernel_version.is_at_least(6, 11) else {}


def compose(topology: Topology, image: str, flags: list[str]) -> dict[str, str]:
    project = {name: (_deploy_folder() / name).read_text("utf-8") for name in _PROJECT_FILES}
    example = yaml.safe_load(project["compose.yaml"])
    watchers = {name: example["services"][name] for name in ("prometheus", "grafana")}
    names = node_names(topology, tuple(watchers))
    services = {}
    links_of: dict[str, list[int]] = {router: [] for router in names}
    for index, link in enumerate(topology.links):
        for end in link.ends:
            links_of[end].append(index)
    for position, (router, name) in enumerate(names.items()):
        own = links_of[router]
        costs = (f"--cost={prefix.show(subnet(i))}={topology.links[i].cost}" for i in own)
        identity = f"--router-id={router.replace('$', '$$')}"
        services[name] = example["x-router"] | {
            "image": image,
            "sysctls": [
                *example["x-router"]["sysctls"],
                *(f"{k}={v}" for k, v in _seed(router).items()),
            ],
            "command": [loopback_address(position), identity, *flags, *costs],
            "networks": [*(f"link{index}" for index in own), "monitoring"],
            **_labels(annotations.of_router(topology, router)),
        }
    networks = {
        f"link{index}": {"ipam": {"config": [{"subnet": prefix.show(subnet(index))}]}}
        | _labels(annotations.of_link(topology, index))
        for index in range(len(topology.links))
    }
    scraping = yaml.safe_load(project["prometheus/prometheus.yml"])
    scraping["scrape_configs"][0]["static_configs"] = [{"targets": [f"{n}:9464" for n in services]}]
    layout = {"services": services | watchers, "networks": networks | {"monitoring": {}}}
    return project | {
        "compose.yaml": _dump({"name": f"routed-{_slug(topology.name)}".rstrip("-"), **layout}),
        "prometheus/prometheus.yml": _dump(scraping),
    }


def containerlab(topology: Topology, image: str, flags: list[str]) -> dict[str, str]:
    """eth0 is containerlab's management network. A LAN is a bridge in a container of its own."""
    lans = {i: f"lan{i}" for i, link in enumerate(topology.links) if len(link.ends) > 2}
    names = node_names(topology, (*lans.values(), *_CONTAINERLAB_RESERVED))
    costs: dict[str, list[int]] = {router: [] for router in names}
    links, nodes = [], dict[str, dict[str, Any]]()
    for index, (ends, cost) in enumerate(topology.links):
        for end in ends:
            costs[end].append(cost)
        veth_ends = [f"{names[end]}:eth{len(costs[end])}" for end in ends]
        labels = annotations.of_link(topology, index)
        if lan := lans.get(index):
            bridge_ports = [f"eth{number}" for number in range(1, len(ends) + 1)]
            links += [
                {"endpoints": [veth_end, f"{lan}:{bridge_port}"], **_labels(dict(labels))}
                for veth_end, bridge_port in zip(veth_ends, bridge_ports, strict=True)
            ]
            joining = (f"ip link set {bridge_port} master lan" for bridge_port in bridge_ports)
            nodes[lan] = {
                "entrypoint": "sleep",
                "cmd": "infinity",
                "exec": ["ip link add lan up type bridge", *joining],
            }
        else:
            links.append({"endpoints": veth_ends, **_labels(labels)})
    for position, (router, name) in enumerate(names.items()):
        own = (f"--cost=eth{number}={cost}" for number, cost in enumerate(costs[router], 1))
        command = shlex.join(
            ["run", "eth[1-9]*", f"--router-id={router}", _QUICK_HELLOS, *flags, *own]
        )
        nodes[name] = {
            "cmd": command.translate(str.maketrans(_ESCAPED)),
            "exec": [f"ip address add {loopback_address(position, v)} dev lo" for v in (4, 6)],
            "sysctls": _seed(router),
            **_labels(annotations.of_router(topology, router)),
        }
    settings = ["ipv4.ip_forward", "ipv6.conf.all.forwarding"]
    # The links are added later, and take the defaults.
    settings += (f"ipv{version}.conf.default.ignore_routes_with_linkdown" for version in (4, 6))
    sysctls = {f"net.{name}": 1 for name in settings} | {"net.ipv6.conf.all.disable_ipv6": 0}
    hashing = flow_hashing.settings("").items()
    sysctls |= {sysctl.dotted(name): value for name, value in hashing if name != flow_hashing.SEED}
    layout = {
        "defaults": {"kind": "linux", "image": image, "sysctls": sysctls},
        "nodes": nodes,
        "links": links,
    }
    title = _slug(topology.name) or "routed"
    return {f"{title}.clab.yml": _dump({"name": title, "topology": layout})}
