"""For the few features that cannot be tried out."""

import os
import re
from functools import cache


@cache
def is_at_least(major: int, minor: int) -> bool:
    version = re.match(r"(\d+)\.(\d+)", os.uname().release)
    return version is None or (int(version[1]), int(version[2])) >= (major, minor)
