"""A MOTChallenge sequence's `seqinfo.ini`."""

import re
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.io.text import read_text

_LARGEST = 1 << 20
"""Bytes. A real one has about 130."""


def stated_in(folder: Path, key: str) -> str:
    """Return a value in a sequence folder's file; nothing if it has no such file or key."""
    if not (path := folder / "seqinfo.ini").is_file():
        return ""
    try:
        text = read_text(path, _LARGEST)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    line = re.search(rf"(?:^|[\r\n])\s*{key}[ \t]*[=:]([^\r\n;#]*)", text, re.IGNORECASE)
    return line[1].strip().strip("\"'") if line else ""
