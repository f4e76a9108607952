"""`sparse-tracking pick`: the frames most worth labelling, with our boxes to correct."""

import argparse
import logging
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import behind_link
from sparse_tracking.tools.cli import detecting, options
from sparse_tracking.tools.cli.stopping import noting_signals

if TYPE_CHECKING:
    from sparse_tracking.api.multi_tracker import MultiTracker
    from sparse_tracking.imaging.view import ViewSettings
    from sparse_tracking.io.sources.frame import Source
    from sparse_tracking.tools.training.picking import FrameToLabel
    from sparse_tracking.tools.training.prelabels import Picture

_LOG = logging.getLogger(__name__)


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "pick",
        help="pick the frames of a recording that are most worth labelling",
        description="Write varied frames on which tracker and detector disagree, with "
        "model-labelled boxes, as a data set to correct in CVAT or Label Studio.",
    )
    add = parser.add_argument
    add(
        "source",
        type=options.source_type,
        metavar="SOURCE",
        help="a video, a folder of pictures, a sequence folder or a bag",
    )
    add("--network", required=True, metavar="M", help="the network whose boxes are to be corrected")
    add("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add("--frames", type=options.parse_count, default=100, metavar="N", help="default 100")
    add(
        "--detect-every",
        type=options.parse_count,
        default=4,
        metavar="N",
        help="detect in, and pick among, frames 0, N, 2N and so on (default 4)",
    )
    options.add_settings_option(parser, "net.labels=car,truck,person or net.size=1152")
    options.add_source_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Track, pick and write. After a signal, pick among the frames so far."""
    from sparse_tracking.api.placing import Group
    from sparse_tracking.api.settings import RunSettings
    from sparse_tracking.detection.network.names import wanted
    from sparse_tracking.tools.training.prelabels import write_labels

    out = behind_link(arguments.out.absolute())
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise InputError(f"{arguments.out} exists, and may hold corrections; name a new folder")
    if not isinstance(arguments.source, Path) or (source := options.source_from(arguments)).live:
        raise InputError("a live source cannot be read twice; record it first")
    if RunSettings.of(dict(arguments.settings)).net.tiles:
        raise InputError(
            "a frame needs all its boxes at once; raise net.size in place of net.tiles"
        )
    group, view = Group(), options.view_from(arguments)
    tracker = detecting.tracker_from(arguments, metres=False, group=(group, "camera"))
    (model,) = group.networks.values()
    classes = [model.names[number] for number in wanted(model.names, model.settings.labels)]
    # A folder that exists may be a mount point, which can be filled but not replaced.
    home = out if out.exists() else out.parent
    home.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(prefix=".partial-", dir=home) as scratch,
        noting_signals() as signals,
    ):
        folder = Path(scratch, out.name)
        (folder / "images").mkdir(parents=True)
        picked, whole = _pick(source, tracker, arguments, lambda: bool(signals))
        pictures, complete = _write_pictures(source, view, picked, folder / "images")
        remark = f"They are on {len(pictures)} frames of {source.path.absolute().name}."
        if not (whole and complete):
            remark += " The run ended early, so this choice is partial."
            _LOG.warning("the run ended early, so the choice is partial")
        with options.writing([out]):
            write_labels(folder, arguments.out.absolute().name, pictures, remark, classes)
        out.mkdir(exist_ok=True)
        for part in list(folder.iterdir()):
            part.rename(out / part.name)
    boxes = sum(len(picture.boxes) for picture in pictures)
    print(
        f"wrote {len(pictures)} frames with {boxes} model-labelled boxes to {arguments.out}; "
        "correct them before you train",
        file=sys.stderr,
    )
    return 128 + signals[0] if signals else 0


def _pick(
    source: "Source",
    tracker: "MultiTracker",
    arguments: argparse.Namespace,
    stopped: Callable[[], bool],
) -> tuple[list["FrameToLabel"], bool]:
    """Return the choice, and whether it is from all the footage."""
    from sparse_tracking.tools.training.picking import Picker, candidate

    count, every = arguments.frames, arguments.detect_every
    picker, whole = Picker(count), False
    try:
        for number, frame in enumerate(options.with_bar(source, source.path.name, source.length)):
            tracks = tracker.update(frame)
            if number % every == 0:
                named = [one for one in tracks.detections if one.label]
                picker.offer(candidate(frame, tracks, named))
            if stopped():
                break
        else:
            whole = True
    except InputError as error:
        if not picker.picked():
            raise
        _LOG.error("%s", error)
    picked = picker.picked()
    if whole and len(picked) < count:
        _LOG.warning("--detect-every %d leaves only %d frames to pick among", every, len(picked))
    return picked, whole


def _write_pictures(
    source: "Source", shown: "ViewSettings", picked: list["FrameToLabel"], folder: Path
) -> tuple[list["Picture"], bool]:
    """Write the frames as the network sees them. Return those written, and whether that is all."""
    import cv2

    from sparse_tracking.detection.network.preprocessing import as_bytes
    from sparse_tracking.imaging.boxes import clipped, share_inside, shifted
    from sparse_tracking.imaging.view import View
    from sparse_tracking.tools.training.prelabels import Picture

    video = re.sub(r"[^A-Za-z0-9]+", "_", source.path.absolute().stem).strip("_") or "frame"
    wanted, view, pictures = (
        {one.frame: one.boxes for one in picked},
        View(shown),
        list[Picture](),
    )
    x, y = view.origin
    for frame in (frame for frame in source if frame.index in wanted):
        picture, file = (
            as_bytes(view.prepare(frame.image)),
            folder / f"{video}-{frame.index:06}.png",
        )
        try:
            file.write_bytes(cv2.imencode(".png", picture)[1].data)
        except OSError as error:
            if len(pictures) < 2:
                raise InputError(f"cannot write the pictures: {error.strerror}") from error
            _LOG.error("cannot write all the pictures: %s", error.strerror)
            for name in (file.name, pictures.pop().name):  # This makes room for the labels.
                (folder / name).unlink(missing_ok=True)
            break
        moved = (one._replace(box=shifted(one.box, -x, -y)) for one in wanted[frame.index])
        seen = (one for one in moved if share_inside(one.box, picture.shape))
        boxes = [one._replace(box=clipped(one.box, picture.shape)) for one in seen]
        pictures.append(Picture(file.name, picture.shape, boxes))
        if len(pictures) == len(wanted):
            break
    return pictures, len(pictures) == len(wanted)
