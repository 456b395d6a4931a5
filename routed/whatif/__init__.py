"""What each single failure costs, found by simulating it.

`study` lets the simulator's network settle once, and plays each of the `failures` on a copy of it.
`flows` follows the demands through the simulated kernels' routes, backups and labels, so every
load and loss is that of the tables which the daemon's own code wrote.
"""
