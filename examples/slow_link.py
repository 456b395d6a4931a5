"""What do two hosts get from a link that becomes slow, and after its cost is raised?

Run it as `python examples/slow_link.py`. It needs ping and iperf, but no root.
"""

from routed.experiment import Lab


def measure(lab: Lab, title: str) -> None:
    pings = lab.run("r1-host", "ping -q -c 3 -i 0.2 r2-host")
    fastest = pings.rpartition("= ")[2].split("/")[0]
    transfer = lab.run("r1-host", "iperf --client r2-host --num 200K --reportstyle C")
    megabits = int(transfer.splitlines()[-1].split(",")[8]) / 1e6
    print(f"{title}: round trip {fastest} ms, {megabits:.1f} Mbit/s")


with Lab("ring/3", hosts=True) as lab, lab.background("r2-host", "iperf --server"):
    lab.link("r1", "r2", delay="10ms", rate="1Mbit")
    measure(lab, "over the slow link")

    lab.link("r1", "r2", cost=10)
    measure(lab, "round it")
