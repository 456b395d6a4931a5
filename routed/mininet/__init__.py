"""routed in Mininet: a router node, and a network for any TOPOLOGY. See docs/mininet.md.

A `router` turns the parameters of its `links` into settings for its `daemon`, and has it reload
whenever they change. `metrics` puts the daemons behind the lab's proxy. `networks` builds a whole
Mininet from a topology.
"""

from routed.mininet.networks import RoutedTopo, build_network, isolate
from routed.mininet.router import Router, serve_metrics, wait_for_convergence

__all__ = [
    "RoutedTopo",
    "Router",
    "build_network",
    "isolate",
    "serve_metrics",
    "wait_for_convergence",
]
