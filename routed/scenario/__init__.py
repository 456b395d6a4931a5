"""Faults in sequence, played alike on simulated routers and on real daemons."""
