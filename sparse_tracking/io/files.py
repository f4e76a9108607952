"""Writing a file so that it is whole, absent, or named as partial."""

import contextlib
import errno
import io
import itertools
import os
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from sparse_tracking.errors import InputError


def cache_folder() -> Path:
    """Return our folder in the user's cache, which may not exist yet."""
    return platformdirs.user_cache_path("sparse_tracking")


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
        put_in_place(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def put_in_place(done: Path, path: Path) -> None:
    """Give a finished file or folder its name, once its contents are on the disk."""
    for file in done.iterdir() if done.is_dir() else [done]:
        with file.open("rb") as stream:
            os.fsync(stream.fileno())
    done.replace(path)


def new_file(path: Path, *, folder: bool = False) -> bool:
    """Make an empty file or folder; or return False, if something has that name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.mkdir() if folder else path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def new_partial(path: Path, *, folder: bool = False) -> Path:
    """Make and return `NAME.partial.EXT`; numbered, so that an earlier run's is never replaced."""
    if path.is_dir() and not folder:
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    marks = itertools.chain([".partial"], (f".partial-{number}" for number in itertools.count(2)))
    names = (path.with_name(path.stem + mark + path.suffix) for mark in marks)
    return next(name for name in names if new_file(name, folder=folder))


def print_in_utf8() -> None:
    """Make standard output take any label, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
