"""Writing a file so that it is whole or absent."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from sparse_tracking.errors import InputError


def cache_folder() -> Path:
    """Return our folder in the user's cache, which may not exist yet."""
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sparse_tracking")
    except RuntimeError as error:
        raise InputError("there is no home folder for a cache; set XDG_CACHE_HOME") from error


@contextlib.contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a scratch file beside `path`, with its suffix, that becomes `path` on success."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    try:
        yield scratch
        with scratch.open("rb") as stream:
            os.fsync(stream.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
