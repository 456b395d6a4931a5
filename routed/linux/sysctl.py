"""The settings under /proc/sys/net, which belong to the network namespace."""

from pathlib import Path

_ROOT = Path("/proc/sys/net")


def read(name: str) -> int | None:
    """None if the kernel has no such setting."""
    try:
        return int((_ROOT / name).read_text())
    except (OSError, ValueError):
        return None


def ensure(name: str, value: int) -> bool:
    """Write only if needed, since containers mount the settings read-only. True if changed."""
    if read(name) in (None, value):
        return False
    (_ROOT / name).write_text(str(value))
    return True


def command(name: str, value: int) -> str:
    """What a user would type to set it."""
    return f"sysctl -w net.{name.translate(str.maketrans('/.', './'))}={value}"
