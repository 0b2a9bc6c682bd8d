"""Where backups are kept: in files, or in S3-compatible storage."""

import os
import re
from pathlib import Path

from .place import File, Place


def place_of(where: Place | str | os.PathLike[str]) -> Place:
    """Raises ValueError for a URL of any other kind, and does not show it."""
    if isinstance(where, Place):
        return where
    if not isinstance(where, str) or (where and not re.search(r"\w\w://", where)):
        return File(Path(where).expanduser())
    if not (url := re.fullmatch(r"s3://([\w.-]+)(?:/(.*))?", where, re.DOTALL)):
        raise ValueError("a backup's place is a path, or s3://BUCKET/NAME")
    try:
        from .s3 import S3Object
    except ImportError:
        raise ValueError("s3:// needs the extra 's3': pip install '.[s3]'") from None
    return S3Object(url[1], url[2] or "")
