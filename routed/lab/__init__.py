"""Many real daemons in private network namespaces."""
