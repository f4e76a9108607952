"""Options and checks that several commands share."""

import argparse
import contextlib
import functools
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from tqdm import tqdm

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.addresses import is_address

if TYPE_CHECKING:
    from sparse_tracking.imaging.view import ViewSettings
    from sparse_tracking.io.sources.frame import Source
    from sparse_tracking.io.sources.readings import Readings

_T = TypeVar("_T")
_LOG = logging.getLogger(__name__)

SOURCE_HELP = (
    "a video, a folder of pictures, a sequence folder, a ROS 2 or ROS 1 bag, "
    "or a camera: rtsp://..., http://... or /dev/video0"
)


def source_type(text: str) -> Path | str:
    """Read SOURCE, as an argparse type. An address stays a text, as `Path` would spoil it."""
    if not text.strip():
        raise argparse.ArgumentTypeError("it is empty; write . for the current folder")
    return text if is_address(text) else Path(text)


def add_source_options(
    parser: argparse.ArgumentParser, *, view: bool = True, several: bool = False
) -> None:
    """Add the options that `source_from` reads; with `several`, those of `readings_from`.

    With `view`, also those of `view_from`.
    """
    group = parser.add_argument_group("footage")
    if several:
        for name, meaning in (
            ("topic", "a bag's image topic, where it has several; repeat it for more cameras"),
            (
                "range-topic",
                "a bag's PointCloud2, or depth Image beside its camera_info; repeatable",
            ),
        ):
            plural = f"{name.replace('-', '_')}s"
            group.add_argument(
                f"--{name}", dest=plural, action="append", default=[], metavar="TOPIC", help=meaning
            )
    else:
        group.add_argument("--topic", help="a bag's image topic, where it has several")
    group.add_argument(
        "--start", type=float, metavar="S", help="begin this many seconds after the first frame"
    )
    group.add_argument(
        "--end", type=float, metavar="S", help="stop this many seconds after the first frame"
    )
    group.add_argument(
        "--fps",
        type=float,
        help="frames a second of pictures, for speeds and dwell times; or to correct a video's",
    )
    add_clock_option(group)
    group.add_argument(
        "--timeout",
        type=float,
        metavar="S",
        help="give up on a camera after this many seconds without a frame (default 15)",
    )
    group.add_argument(
        "--certificate",
        type=Path,
        metavar="F.pem",
        help="trust this certificate, a camera's own or its signer's, for https:// and rtsps://",
    )
    if not view:
        return
    group.add_argument(
        "--crop",
        default="",
        metavar="X,Y,W,H",
        help="only this part of a frame is picture; boxes stay in the whole frame's pixels",
    )
    group.add_argument(
        "--mask", default="", metavar="PICTURE", help="ignore what is black in this picture"
    )
    group.add_argument(
        "--palette",
        type=str.lower,
        default="auto",
        metavar="NAME",
        help="a thermal camera's false colours, such as ironbow or jet: auto (default) "
        "recognises them, none leaves colours as they are",
    )


def add_clock_option(parser: argparse._ActionsContainer) -> None:
    """Add `--clock-time`."""
    parser.add_argument(
        "--clock-time",
        metavar="TIME",
        help="the date and time of the recording's first frame, as 2026-05-04T07:00:00",
    )


def view_from(arguments: argparse.Namespace) -> "ViewSettings":
    """Return what `--crop`, `--mask` and `--palette` ask for."""
    from sparse_tracking.imaging.view import ViewSettings

    return ViewSettings(crop=arguments.crop, mask=arguments.mask, palette=arguments.palette)


def source_from(arguments: argparse.Namespace, path: Path | str | None = None) -> "Source":
    """Open `path`, or else `arguments.source`."""
    return _opened(arguments, path or arguments.source, topic=arguments.topic)  # type: ignore[no-any-return]


def readings_from(arguments: argparse.Namespace) -> "Readings":
    """Open `arguments.source` with all of its cameras and range sensors that are asked for."""
    from sparse_tracking.io.sources.readings import Readings

    opener = functools.partial(_opened, arguments, arguments.source, topics=arguments.topics)
    opened = with_ranges(arguments, lambda ranges: opener(range_topics=ranges))
    return opened if isinstance(opened, Readings) else Readings([opened])


def with_ranges(arguments: argparse.Namespace, opener: Callable[[tuple[str, ...]], _T]) -> _T:
    """Call `opener` with the range topics. Of those from a file, leave out what is not there."""
    from sparse_tracking.io.sources.readings import MissingRangeError

    topics = dict.fromkeys(filter(None, arguments.range_topics))
    while True:
        try:
            return opener(tuple(topics))
        except MissingRangeError as error:
            if "range_topics" not in arguments.from_file:
                raise
            del topics[error.topic]
            _LOG.warning("the robot's %s is left out, as the footage lacks it", error.topic)


def _opened(arguments: argparse.Namespace, path: Any, **topics: Any) -> Any:
    from sparse_tracking.io.sources.opening import open_source

    return open_source(
        path,
        start=arguments.start,
        end=arguments.end,
        rate=arguments.fps,
        timeout=arguments.timeout,
        certificate=arguments.certificate,
        clock_time=arguments.clock_time,
        **topics,
    )


def add_settings_option(parser: argparse.ArgumentParser, example: str) -> None:
    """Add `--set`, which gathers `(name, value)` pairs in `arguments.settings`."""
    parser.add_argument(
        "--set",
        dest="settings",
        action="append",
        default=[],
        type=_parse_setting,
        metavar="NAME=VALUE",
        help=f"change a setting, as in {example}; may be repeated",
    )


def add_tracker_options(parser: argparse.ArgumentParser) -> None:
    """Add `--box`, `--gallery`, `--seed` and `--set`."""
    parser.add_argument(
        "--box",
        type=parse_box,
        metavar="X,Y,W,H",
        help="follow only the target in this box of the first frame (pixels, from 0)",
    )
    parser.add_argument("--gallery", type=Path, metavar="G.npz", help="classify with this gallery")
    parser.add_argument("--seed", type=int, default=0, help="the random seed (default 0)")
    add_settings_option(parser, "preset=paper, l1.particles=600 or keeper.max_tracks=4")


def warn_of_slips(arguments: argparse.Namespace, *, gallery: bool = False) -> None:
    """Warn of a box or a setting that is valid, but can hardly be what was meant.

    `gallery` says that there is one, even without `--gallery`.
    """
    from sparse_tracking.api.slips import without_effect

    for slip in without_effect(
        dict(arguments.settings),
        [model.strip() for model in (arguments.model or "guided").split(",")],
        network=bool(getattr(arguments, "network", "")),
        gallery=gallery or bool(arguments.gallery),
        box=bool(arguments.box),
        recorded=bool(getattr(arguments, "detections", None)),
        dashes="--",
    ):
        if slip.split()[0] not in arguments.from_file:  # A robot's file serves many kinds of run.
            _LOG.warning("%s", slip)


def warn_of_tracker_settings(arguments: argparse.Namespace) -> None:
    """Warn of settings that only tracking uses, in a command that only classifies."""
    for name, _ in arguments.settings:
        if not name.startswith(("recognition.", "device")):
            _LOG.warning("%s has no effect here, as nothing is tracked", name)


def parse_box(text: str) -> tuple[float, ...]:
    """Read `x,y,w,h`, as an argparse type."""
    try:
        values = tuple(map(float, text.strip("[]() ").replace(",", " ").split()))
    except ValueError:
        values = ()
    if len(values) != 4 or not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"a box is four numbers x,y,w,h, not {text!r}")
    if 0 < max(values) <= 1:
        raise argparse.ArgumentTypeError("a box is in pixels, not in shares of the image")
    return values


def parse_count(text: str) -> int:
    """Read a whole number from 1 to 1000, as an argparse type."""
    if not (text.isdecimal() and 1 <= int(text) <= 1000):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 1000, not {text!r}")
    return int(text)


def add_overwrite_option(parser: argparse._ActionsContainer) -> None:
    """Add `--overwrite`, for `check_outputs`."""
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace a file that is not this command's own earlier output",
    )


@contextlib.contextmanager
def writing(outputs: Iterable[Path | None]) -> Iterator[None]:
    """Name the outputs in an error that does not, as that of a full disk."""
    names = ", ".join(str(path) for path in outputs if path)
    try:
        yield
    except OSError as error:
        if error.filename or not names:
            raise
        raise InputError(f"cannot write {names}: {error.strerror or error}") from error


def with_bar(frames: Iterable[Any], title: str, length: int | None) -> Iterable[Any]:
    """Return `frames` under a progress bar, where standard error is a terminal."""
    bar: Iterable[Any] = tqdm(frames, title, length, leave=False, unit=" frames", disable=None)
    return bar


def _parse_setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    name = name.strip().removesuffix(":")
    if name in ("model", "seed", "gallery", "box", "crop", "mask", "palette"):
        raise argparse.ArgumentTypeError(f"{name} is no setting: give it as --{name} {value}")
    return name, value.strip()
