"""A self-stabilizing, loop-free routing daemon for Linux."""

__version__ = "0.1.0"
