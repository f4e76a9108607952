"""Opening footage of any kind."""

import contextlib
import datetime
import logging
import math
import os
import re
import stat
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.addresses import is_address, redacted
from sparse_tracking.io.sources.folder import FolderSource, StackSource, files_in, recording_of
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.io.sources.live import LiveSource
from sparse_tracking.io.sources.pictures import PICTURE_SUFFIXES
from sparse_tracking.io.sources.readings import Readings
from sparse_tracking.io.sources.seqinfo import stated_in
from sparse_tracking.io.sources.series import clock_stamp, joined, starting_at
from sparse_tracking.io.sources.video import VIDEO_SUFFIXES, VideoSource

DEFAULT_TIMEOUT = 15.0
"""Seconds that a camera may give no frame. Some send a key frame only every ten."""

_V4L2_MAJOR = 81
"""The number by which Linux knows a video device."""
_BAG_SUFFIXES = frozenset({".mcap", ".db3", ".zstd", ".bag", ".active"})
_PICTURE_FOLDERS = ("img", "img1", "color", "ir")
"""Where OTB, MOT and VOT keep a sequence's frames."""
_TRUTH_FILES = ("groundtruth_rect.txt", "groundtruth.txt", "gt/gt.txt")
_SLOWEST, _FASTEST = 1e-3, 1e4
"""The frames a second that are believed."""

_LOG = logging.getLogger(__name__)


class _Topic(NamedTuple):
    """The image topic that is asked for, and the topics that are not to be taken for it."""

    name: str | None = None
    ranges: Sequence[str] = ()


def open_source(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    topic: str | None = None,
    start: float | None = None,
    end: float | None = None,
    *,
    rate: float | None = None,
    timeout: float | None = None,
    certificate: str | os.PathLike[str] | None = None,
    clock_time: str | datetime.datetime | None = None,
    topics: Sequence[str] = (),
    range_topics: Sequence[str] = (),
) -> Any:
    """Open a video, a folder of pictures, a sequence folder, a TIFF stack, a bag or a camera.

    Args:
        path: The file or folder, an RTSP or HTTP address, or a V4L2 device; or a list of the
            videos of one recording.
        topic: A bag's image topic. Needed only where it has several.
        start: Skip the frames before this many seconds after the first.
        end: Stop before this many seconds after the first.
        rate: Frames a second, for pictures, a device, and a video whose own rate is wrong.
        timeout: Seconds that a camera may give no frame.
        certificate: A PEM file to trust for `https://` and `rtsps://`, in place of the system's.
        clock_time: The date and time of a recording's first frame, from which its stamps count.
        topics: In place of `topic`, those of several cameras.
        range_topics: A bag's point clouds and depth images.

    Returns:
        A `Source` of frames; or with `topics` or `range_topics`, `Readings` of frames and scans.
    """
    if isinstance(topics, str) or isinstance(range_topics, str) or (topic and topics):
        raise InputError("topics and range_topics are lists of names; give topic or topics")
    names: list[str | None] = list({name.strip("/"): name for name in topics}.values()) or [topic]
    cameras = [
        _open_camera(
            path, _Topic(name, range_topics), start, end, rate, timeout, certificate, clock_time
        )
        for name in names
    ]
    return Readings(cameras, range_topics) if topics or range_topics else cameras[0]


def _open_camera(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    topic: _Topic,
    start: float | None,
    end: float | None,
    rate: float | None,
    timeout: float | None,
    certificate: str | os.PathLike[str] | None,
    clock_time: str | datetime.datetime | None,
) -> Source:
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    name = os.fspath(paths[0]) if paths else ""
    if not name.strip():
        raise InputError("the source's name is empty; write . for the current folder")
    span = checked_span(redacted(name), start, end, rate)
    timeout = DEFAULT_TIMEOUT if timeout is None else timeout
    if not 0.1 <= timeout <= 1e6:
        raise InputError(f"--timeout must be between 0.1 and 1000000 seconds, not {timeout:g}")
    if len(paths) > 1:
        source = _open_videos([os.fspath(one) for one in paths], rate)
    elif is_address(name) or _is_camera(name):
        trusted = Path(certificate).expanduser() if certificate else None
        source = LiveSource(name, rate, timeout, trusted)
    else:
        source = _open_recording(Path(name), topic, rate)
    if topic.name and not source.topic:
        raise InputError(
            f"{source.path}: --topic {topic.name} is for bags, and this is none; leave it out"
        )
    if clock_time is not None:
        source = starting_at(source, clock_stamp(clock_time))
    source.start, source.end = span
    return source


def checked_span(
    name: str, start: float | None, end: float | None, rate: float | None
) -> tuple[float, float]:
    """Return `start` and `end` with their defaults, or say what is wrong with them or the rate."""
    start, end = start or 0.0, math.inf if end is None else end
    if not 0 <= start < end:
        raise InputError(
            f"{name}: --start ({start:g}) must be 0 or more, and before --end ({end:g})"
        )
    if rate is not None and not _SLOWEST <= rate <= _FASTEST:
        raise InputError(f"{name}: --fps must be between 0.001 and 10000, not {rate:g}")
    return start, end


def _is_camera(name: str) -> bool:
    try:
        status = Path(name).stat()
    except (OSError, ValueError):
        return False
    return stat.S_ISCHR(status.st_mode) and os.major(status.st_rdev) == _V4L2_MAJOR


def _open_recording(path: Path, topic: _Topic, rate: float | None) -> Source:
    try:
        source = _open_folder(path, topic, rate) if path.is_dir() else _open_file(path, topic, rate)
    except OSError as error:
        if (shown := redacted(str(path))) != str(path):
            raise InputError(
                f"cannot read {shown}: {error.strerror}; an address begins with rtsp:// or http://"
            ) from None
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from error
    source.path = path
    if truth := truth_file_in(path):
        source.files.append(truth)
    return source


def _open_videos(names: list[str], rate: float | None) -> Source:
    for name in names:
        if is_address(name) or Path(name).suffix.lower() in _BAG_SUFFIXES | PICTURE_SUFFIXES:
            raise InputError(
                f"{redacted(name)}: only video files can be listed; name the folder of pictures or "
                "of a bag's parts"
            )
        if Path(name).is_dir():
            raise InputError(f"{name}: a folder cannot be listed among other sources")
    files = [Path(name) for name in names]
    return joined(files[0], files, lambda file: _open_recording(file, _Topic(), rate))


def truth_file_in(folder: Path) -> Path | None:
    """Return a sequence folder's ground truth, if it has any."""
    return next((folder / name for name in _TRUTH_FILES if (folder / name).is_file()), None)


def bag_files_in(folder: Path) -> list[Path]:
    """Return a folder's bag files, without the unpacked copies that `ros2 bag play` leaves."""
    bags = files_in(folder, _BAG_SUFFIXES)
    names = {bag.name for bag in bags}
    return [bag for bag in bags if f"{bag.name}.zstd" not in names]


def is_one_recording(bags: list[Path]) -> bool:
    """Return whether the files are named as the parts of a split bag: `run_0`, `run_1` and on."""
    return len({recording_of(bag.name) for bag in bags}) == 1


def _open_file(path: Path, topic: _Topic, rate: float | None) -> Source:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: not a regular file or a folder")
    if size == 0:
        raise InputError(f"{path}: the file is empty")
    with path.open("rb") as stream:
        magic = stream.read(5)
    if magic[:4] == b"FFF\0":
        raise InputError(
            f"{path}: FLIR's own recordings (.seq, .csq, .fff) are not read; export it from FLIR's "
            "software as 16-bit TIFF, a file or a page for each frame"
        )
    if path.name == "metadata.yaml":
        return _open_folder(path.parent, topic, rate)
    if path.suffix.lower() in _BAG_SUFFIXES or magic in (b"\x89MCAP", b"#ROSB", b"SQLit"):
        return _open_bag(path, [path], topic, rate)
    if path.suffix.lower() in PICTURE_SUFFIXES:
        return StackSource(path, rate)
    return VideoSource(path, rate)


def _open_folder(folder: Path, topic: _Topic, rate: float | None) -> Source:
    bags = bag_files_in(folder)
    if bags and (folder / "metadata.yaml").is_file():
        return _open_bag(folder, bags, topic, rate)
    stated = None if rate else _rate_in_seqinfo(folder)
    for inner in (folder / name for name in _PICTURE_FOLDERS):
        if inner.is_dir() and files_in(inner, PICTURE_SUFFIXES):
            return FolderSource(inner, rate or stated)
    videos = files_in(folder, VIDEO_SUFFIXES)
    named = [video for video in videos if video.stem == "video"]
    if not named and len(files_in(folder, PICTURE_SUFFIXES)) > max(len(videos), len(bags)):
        return FolderSource(folder, rate or stated)
    if bags and not named:
        if not is_one_recording(bags):
            raise InputError(f"{folder}: it holds several bags; name one, such as {bags[0]}")
        return _open_bag(folder, bags, topic, rate)
    videos = named or videos
    if len(videos) > 1:
        if len({re.sub(r"\d+", "0", video.name.lower()) for video in videos}) > 1:
            raise InputError(
                f"{folder}: it holds several videos that are not named as one recording; name one, "
                f"such as {videos[0]}, or list its files"
            )
        return joined(folder, videos, lambda file: _open_recording(file, _Topic(), rate))
    if not videos:
        raise InputError(f"{folder}: the folder holds no pictures, video or bag files")
    source = _open_file(videos[0], topic, rate)
    # Where the video agrees with seqinfo.ini, its own times are the more exact.
    if stated and not math.isclose(stated, source.rate, rel_tol=0.02):
        return _open_file(videos[0], topic, stated)
    return source


def _rate_in_seqinfo(folder: Path) -> float | None:
    """Return the frame rate that a MOTChallenge sequence states, if it does."""
    if not (stated := stated_in(folder, "frameRate")):
        return None
    with contextlib.suppress(ValueError, ZeroDivisionError):
        frames, _, seconds = stated.replace(",", ".").partition("/")
        if _SLOWEST <= (rate := float(frames) / float(seconds or 1)) <= _FASTEST:
            return rate
    _LOG.warning("%s: ignored frameRate %r, which is no frame rate", folder / "seqinfo.ini", stated)
    return None


def _open_bag(path: Path, files: list[Path], topic: _Topic, rate: float | None) -> Source:
    from sparse_tracking.io.sources.bag import BagSource  # Importing rosbags takes a while.

    source = BagSource(path, files, *topic)
    if rate is not None:
        source.warn("--fps has no effect on a bag, whose frames have their own stamps")
    return source
