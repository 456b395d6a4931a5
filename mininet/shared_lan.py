"""Routers in a script of your own: three share a LAN with a host, and two have a host behind."""

import sys

from mininet.net import Mininet
from mininet.nodelib import LinuxBridge

from routed.mininet import Router, isolate

isolate()
net = Mininet(controller=None, switch=LinuxBridge)
try:
    lan = net.addSwitch("s1")
    for n in (1, 2, 3):
        router = net.addHost(f"r{n}", cls=Router, ip=f"192.168.0.{n}/24")
        net.addLink(router, lan)
    net.addLink(net.addHost("h1", ip="192.168.0.100/24", defaultRoute="via 192.168.0.1"), lan)
    for n in (2, 3):
        host = net.addHost(f"h{n}", ip=f"192.168.{n}.100/24", defaultRoute=f"via 192.168.{n}.1")
        net.addLink(host, net[f"r{n}"], params2={"ip": f"192.168.{n}.1/24"})
    net.start()
    print(net["r1"].cmd("routed show neighbors"))
    lost = net.pingAll(timeout=2)
finally:
    net.stop()
print(f"{lost:g}% of the pings were lost.")
sys.exit(bool(lost))
