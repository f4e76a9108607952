"""The options that choose a detector and its schedule, and the tracker that follows from them."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.detection.schedule import LONGEST_DELAY, USUAL_DELAY
from sparse_tracking.tools.cli.options import parse_count

if TYPE_CHECKING:
    from sparse_tracking.api.multi_tracker import MultiTracker
    from sparse_tracking.detection.plan import Plan
    from sparse_tracking.io.sources.frame import Source

_KEYWORDS = (
    *("network", "detections", "detect_every", "detect_delay", "box", "model", "seed", "gallery"),
    *("crop", "mask", "palette"),
)
"""The options that are `MultiTracker`'s keywords too."""


def add_options(
    parser: argparse.ArgumentParser, *, recorded: bool = True, delay: bool = True
) -> None:
    """Add `--network` and `--detect-every`; and unless told not to, the other two."""
    group = parser.add_argument_group("detector", "By default it finds what moves.")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--network",
        default="",
        metavar="M",
        help="find and name vehicles with a network: an ONNX file, or yolox-nano or detr, "
        "which are downloaded once",
    )
    if recorded:
        either.add_argument(
            "--detections",
            type=Path,
            metavar="F",
            help="use recorded detections: MOTChallenge det.txt, or the CSV of detect",
        )
    group.add_argument(
        "--detect-every",
        type=parse_count,
        default=1,
        metavar="N",
        help="the detector sees frames 0, N, 2N and so on (default 1)",
    )
    if delay:
        group.add_argument(
            "--detect-delay",
            type=_parse_delay,
            default=USUAL_DELAY,
            metavar="D",
            help="its findings act D frames later (default %(default)s; 0 waits for them)",
        )
    parser.set_defaults(detections=None, detect_delay=USUAL_DELAY)


def plan_from(arguments: argparse.Namespace) -> "Plan":
    """Return what the options ask for."""
    from sparse_tracking.detection.plan import Plan

    return Plan(
        arguments.network, arguments.detections, arguments.detect_every, arguments.detect_delay
    )


def tracker_from(arguments: argparse.Namespace, **keywords: Any) -> "MultiTracker":
    """Return the tracker that a command's options ask for. `keywords` overrule and add to them."""
    from sparse_tracking.api.multi_tracker import MultiTracker

    return MultiTracker(**keywords_from(arguments, **keywords))


def keywords_from(arguments: argparse.Namespace, **keywords: Any) -> dict[str, Any]:
    """Return that tracker's arguments."""
    from sparse_tracking.api.settings import RunSettings

    given = {name: getattr(arguments, name) for name in _KEYWORDS if hasattr(arguments, name)}
    settings = RunSettings.of(dict(arguments.settings), given.get("detect_delay", 0))
    return {**given, "settings": settings, **keywords}


def inputs(arguments: argparse.Namespace, source: "Source") -> list[Path | None]:
    """Return the files that a run reads, so that no output is written over one."""
    named = [dict(arguments.settings).get("net.names"), arguments.network, arguments.mask]
    named += [getattr(arguments, "gallery", None), arguments.certificate]
    named += getattr(arguments, "params_files", [])
    if arguments.detections:
        named.append(plan_from(arguments).recording_for(Path(source.path)))
    return [*getattr(source, "files", []), *(Path(name) for name in named if name)]


def _parse_delay(text: str) -> int:
    if not (text.isdecimal() and int(text) <= LONGEST_DELAY):
        raise argparse.ArgumentTypeError(
            f"must be a whole number of frames from 0 to {LONGEST_DELAY}, not {text!r}"
        )
    return int(text)
