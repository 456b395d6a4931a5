"""What `make prove` adds to `routed prove`: cases that must fail without a safeguard."""
