"""The one rule for what a command may write over.

A command replaces only what it wrote itself and can make again. Any other file needs
`--overwrite`, and an input is never replaced. What was written from a camera cannot be made again,
so it is set aside under another name. Our files are known by their content.
"""

import contextlib
import fcntl
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs import tables

MARK, CAMERA_MARK = "sparse_tracking", "sparse_tracking_camera"
"""What a video, a picture, a page or a Rerun recording of ours says of itself."""

_STAMPED = r"\n(\d+,-?\d+\.\d{9},|\Z)"
_BINNED = r"\n((-?\d+\.\d{3},){2}|,,,,|\Z)"
_BEGINNINGS = {
    "out": ",".join(tables.TRACK_COLUMNS) + _STAMPED,
    "positions": ",".join(tables.POSITION_COLUMNS) + _STAMPED,
    "objects": ",".join(tables.OBJECT_COLUMNS) + _STAMPED,
    "events": ",".join(tables.EVENT_COLUMNS) + _STAMPED,
    "summary": ",".join(tables.SUMMARY_COLUMNS) + _BINNED,
    "movements": ",".join(tables.MOVEMENT_COLUMNS) + _BINNED,
    "page": rf'\s*<!doctype html>(?s:.*)content="{MARK}(?s:.*)<title>Traffic counts</title>',
    "shapes": rf"(?s:.PNG.{{,60}}tEXtSoftware.{MARK})",
    "detections": ",".join(tables.DETECTION_COLUMNS) + "(,label)?" + _STAMPED,
    "mot": r"\d+,\d+(,-?\d+\.\d\d){4},\d\.\d{4},-1,-1,-1\n",
    "report": r"sequence,tracker,frames,(auc|hota),"
    r'|\s*<svg class="sparse-tracking-plot"'
    r'|\{\n "version": "[\d.]+",\n "setup"|(?s:.*<title>Tracking report</title>)',
}
"""How each kind of text begins. A table that a spreadsheet has saved again no longer does."""
_PEEK = 4096
_RECENT = 300.0
"""Seconds. A file that was last written so soon after its last frame was taken is a camera's."""


class Earlier(NamedTuple):
    """What a file is. `kind` is empty for one that is not ours."""

    kind: str = ""
    from_camera: bool = False


def check_outputs(
    outputs: Iterable[tuple[Path | None, str | Callable[[Path], bool]]],
    inputs: Iterable[Path | None],
    *,
    overwrite: bool = False,
    live: bool = False,
) -> None:
    """Refuse outputs that would destroy something.

    Args:
        outputs: Each with its `Earlier.kind`, or with what says whether a file can be made again.
        inputs: All that the run reads.
        overwrite: Whether the user has asked to replace whatever has these names.
        live: Whether the source is a camera, whose run sets every earlier file aside.
    """
    wanted = [(path, kind) for path, kind in outputs if path is not None]
    real = [Path(os.path.realpath(path)) for path, _ in wanted]  # resolve() raises on a link loop.
    read = [given for given in inputs if given is not None and given.exists()]
    for (path, kind), place in zip(wanted, real, strict=True):
        if real.count(place) > 1:
            fault = "it is named for two outputs"
        elif any(other in place.parents for other in real):
            fault = "it lies inside another output"
        elif not path.exists():
            continue
        elif any(map(path.samefile, read)):
            fault = "it is an input, and would be overwritten"
        elif not path.is_file() and not path.is_dir():
            fault = "it is not a regular file"
        elif is_being_written(path):
            fault = "another run is writing it; stop that, or choose another name"
        elif overwrite or live or path.is_dir() or not path.stat().st_size:
            continue
        elif not path.stat().st_mode & 0o222:
            fault = "it is write-protected; choose another name, or add --overwrite"
        elif kind(path) if callable(kind) else kind and recognise(path).kind == kind:
            continue
        else:
            fault = (
                "it holds work that this command cannot make again; choose another name, or add "
                "--overwrite"
            )
        raise InputError(f"cannot write {path}: {fault}")


def recognise(path: Path) -> Earlier:
    """Return which of our outputs a file is, if any."""
    with contextlib.suppress(Exception), path.open("rb") as stream:  # What is unreadable is not.
        head = stream.read(_PEEK)
        if head.startswith(b"RRF"):
            return Earlier("rrd" * (MARK.encode() in head), CAMERA_MARK.encode() in head)
        if head.startswith(b"\x89MCAP"):
            from sparse_tracking.io.outputs.bag_writer import last_stamp_if_ours

            last = last_stamp_if_ours(path) if b"rosbags" in head else None
            return Earlier() if last is None else Earlier("out_bag", _is_recent(path, last / 1e9))
        for kind, beginning in _BEGINNINGS.items():
            if re.match(beginning.encode(), head):
                stream.seek(max(path.stat().st_size - _PEEK, 0))
                marked = f'content="{CAMERA_MARK}"'.encode() in head
                return Earlier(kind, marked or _ends_recently(path, stream.read()))
        from sparse_tracking.io.sources.containers import open_container

        with open_container(str(path.absolute())) as video:
            mark = {name.lower(): text for name, text in video.metadata.items()}.get("comment")
        return Earlier("video" * (mark in (MARK, CAMERA_MARK)), mark == CAMERA_MARK)
    return Earlier()


def claim(path: Path, stack: contextlib.ExitStack) -> None:
    """Tell other runs that a file or folder is being written, until `stack` closes."""
    stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
    with contextlib.suppress(OSError):  # Some network file systems have no locks.
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def is_being_written(path: Path) -> bool:
    """Say whether another run has claimed it."""
    try:
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _ends_recently(path: Path, tail: bytes) -> bool:
    """Say whether a table was last written at the time of its last stamp or bin."""
    if bins := re.findall(rb"\n(\d+\.\d{3}),(\d+\.\d{3}),", tail):
        start, end = map(float, bins[-1])
        return _is_recent(path, min(max(path.stat().st_mtime, start), end))
    stamps = re.findall(rb"\n\d+,(\d+\.\d{9}),", tail)
    return bool(stamps) and _is_recent(path, float(stamps[-1]))


def _is_recent(path: Path, seconds: float) -> bool:
    return abs(path.stat().st_mtime - seconds) < _RECENT
