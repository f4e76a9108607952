"""Writing a file so that it is whole, absent, or named as partial."""

import contextlib
import errno
import io
import itertools
import os
import shutil
import sys
import time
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
    scratch = behind_link(path).with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        new_file(scratch, like=path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    try:
        yield scratch
        put_in_place(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def put_in_place(done: Path, path: Path) -> None:
    """Give a finished file or folder its name, once its contents are on the disk.

    A file that had the name keeps its owner, its permissions and the links to it.
    """
    for file in filter(Path.is_file, done.rglob("*")) if done.is_dir() else [done]:
        with file.open("rb") as stream:
            os.fsync(stream.fileno())
    if path.is_file() and path.stat().st_nlink > 1:
        shutil.copyfile(done, path)
        done.unlink()
    else:
        take_permissions(done, path)
        done.replace(behind_link(path))


def behind_link(path: Path) -> Path:
    """Return the file that a symbolic link stands for; any other path as it is."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def take_permissions(path: Path, like: Path) -> None:
    """Give `path` the owner, mode and access list of `like`, as far as the system allows."""
    with contextlib.suppress(OSError):
        status = like.stat()
        shutil.copystat(like, path)
        os.utime(path)
        os.chown(path, -1, status.st_gid)
        os.chown(path, status.st_uid, -1)


def new_file(path: Path, *, folder: bool = False, like: Path | None = None) -> bool:
    """Make an empty file or folder with the permissions of `like`; False if the name is taken."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.mkdir() if folder else path.touch(exist_ok=False)
    except FileExistsError:
        return False
    if like is not None and like.is_dir() == folder:
        take_permissions(path, like)
    return True


def new_partial(path: Path, *, folder: bool = False) -> Path:
    """Make and return `NAME.partial.EXT`; numbered, so that an earlier run's is never replaced."""
    if path.is_dir() and not folder:
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    return _new_beside(path, ".partial", folder)


def set_aside(path: Path) -> Path:
    """Rename a file or folder after the time of its last change, and return the new name."""
    changed = time.strftime(".%Y%m%d-%H%M%S", time.localtime(path.stat().st_mtime))
    return behind_link(path).replace(_new_beside(path, changed, path.is_dir()))


def _new_beside(path: Path, mark: str, folder: bool) -> Path:
    marks = itertools.chain([mark], (f"{mark}-{number}" for number in itertools.count(2)))
    real = behind_link(path)
    names = (real.with_name(real.stem + mark + path.suffix) for mark in marks)
    return next(name for name in names if new_file(name, folder=folder, like=path))


def print_in_utf8() -> None:
    """Make standard output take any label, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
