"""Three corners of a grid join a group, and ordinary UDP sockets talk over its tree."""

import sys

from routed.mininet import build_network, isolate, wait_for_convergence

RECEIVE = """
import socket, struct
s = socket.socket(type=socket.SOCK_DGRAM)
s.bind(("239.1.1.1", 5000))
index = socket.if_nametoindex("routed-mc")
request = struct.pack("4s4xi", socket.inet_aton("239.1.1.1"), index)
s.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
s.settimeout(30)
print("ready", flush=True)
print(s.recv(100).decode())
"""
SEND = """
import socket, struct
s = socket.socket(type=socket.SOCK_DGRAM)
index = socket.if_nametoindex("routed-mc")
s.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, struct.pack("8xi", index))
s.sendto(b"hello from r1", ("239.1.1.1", 5000))
"""

isolate()
net = build_network("grid/3", hosts=0)
try:
    net.start()
    sender, *listeners = members = net.get("r1", "r3", "r9")
    for member in members:
        print(member.name, member.cmd("routed group join 239.1.1.1").strip())
    wait_for_convergence(net)
    print(net["r3"].cmd("routed show groups"))
    receivers = [node.popen([sys.executable, "-c", RECEIVE], text=True) for node in listeners]
    for receiver in receivers:
        receiver.stdout.readline()
    sender.popen([sys.executable, "-c", SEND]).communicate()
    heard = [receiver.communicate()[0].strip() for receiver in receivers]
finally:
    net.stop()
print("r3 and r9 heard:", heard)
sys.exit(heard != ["hello from r1"] * 2)
