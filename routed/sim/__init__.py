"""Many routers in one process, on a virtual clock."""
