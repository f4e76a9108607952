"""`sparse-tracking detect`: the detector alone, on recorded footage."""

import argparse
import logging
import sys
from pathlib import Path
from typing import Any

from sparse_tracking.cli import detecting, options

_LOG = logging.getLogger(__name__)


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "detect",
        help="find targets in footage, without tracking them",
        description="Write a CSV row for each target in each frame.",
    )
    parser.add_argument(
        "source", type=options.source_type, metavar="SOURCE", help=options.SOURCE_HELP
    )
    parser.add_argument(
        "--out", type=Path, metavar="F.csv", help="where to write (default: standard output)"
    )
    options.add_settings_option(parser, "detector.min_area=50 or net.threads=2")
    detecting.add_options(parser, recorded=False, delay=False)
    options.add_source_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Detect, and write the CSV."""
    from sparse_tracking.detection.detector import Detector, DetectorSettings
    from sparse_tracking.detection.network.settings import NetworkSettings
    from sparse_tracking.imaging.view import View
    from sparse_tracking.outputs import tables
    from sparse_tracking.settings import override

    source = options.source_from(arguments)
    options.check_outputs([arguments.out], [*source.files, *detecting.inputs(arguments, source)])
    net = {n.removeprefix("net."): value for n, value in arguments.settings if n.startswith("net.")}
    own = {
        n.removeprefix("detector."): v for n, v in arguments.settings if not n.startswith("net.")
    }
    plan, view = detecting.plan_from(arguments), options.view_from(arguments)
    detector = Detector(override(DetectorSettings(), own, "detector."), View(view))
    settings = override(NetworkSettings(), net, "net.")
    network = plan.open(source, settings, view)
    if network and settings.tiles:
        _LOG.warning(
            "with net.tiles a frame's rows may be of one tile alone, and the CSV cannot say which: "
            "do not replay it with --detections; for that, raise net.size instead"
        )
    columns = tables.LABELLED_DETECTION_COLUMNS if network else tables.DETECTION_COLUMNS
    frames = found = 0
    with (
        options.writing([arguments.out]),
        tables.csv_writer(arguments.out, columns) as table,
    ):
        for frame in options.progress(source):
            detections = []
            if frames % plan.every == 0:
                detections = detector.detect(frame.image, frame.stamp, (), network is not None)
                detections += network.find(frame.image, frame.index) if network else []
            table(tables.detection_row(frame, one)[: len(columns)] for one in detections)
            frames, found = frames + 1, found + len(detections)
    written = f"; wrote {arguments.out}" if arguments.out else ""
    print(f"frames: {frames}; detections: {found}{written}", file=sys.stderr)
