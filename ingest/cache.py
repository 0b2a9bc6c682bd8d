import os
from pathlib import Path


def cache_file(name: str) -> Path:
    """Where a load keeps what its next run can use. The folder may not exist yet."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "orthoplex", name)
