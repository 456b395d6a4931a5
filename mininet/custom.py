"""sudo mn --custom mininet/custom.py --topo routed,sndlib/polska,metrics_port=9465"""

import sys

from mininet.net import Mininet
from mininet.node import NullController
from mininet.nodelib import LinuxBridge
from mininet.util import ensureRoot

from routed.errors import UserError
from routed.inputs import engine_files
from routed.mininet import RoutedTopo, Router

ensureRoot()
Mininet.inited = True  # or it would change the host's limits and sysctls


def routed(topology="ring/4", hosts=1, protocol="rsp", cost_from=None, metrics_port=None):
    try:
        engine = engine_files.choose(str(protocol))  # before there is a network to leave behind
        topo = RoutedTopo(topology, hosts, [f"--protocol={engine}"], cost_from)
    except (UserError, ValueError) as error:
        sys.exit(f"routed: {error}")
    topo.nodeInfo("r1")["metrics_port"] = metrics_port  # one router's is for the whole network
    return topo


# mn takes over all of the following names.
topos = {"routed": routed}
hosts = {"routed": Router}
switches = {"default": LinuxBridge}


def findController():
    return NullController


def cleanup():
    """mn's own runs after any error, and kills processes and deletes files by their names."""
    if isinstance(sys.exception(), Exception):
        sys.exit(1)  # mn has printed the error, and would exit with 0
