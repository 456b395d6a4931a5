"""`routed whatif`, its table and its report."""
