"""`sparse-tracking detect`: the detector alone, on recorded footage."""

import argparse
import sys
from pathlib import Path
from typing import Any

from sparse_tracking.cli import options


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "detect",
        help="find moving targets in footage, without tracking them",
        description="Write a CSV row for each moving target in each frame.",
    )
    parser.add_argument("source", type=Path, metavar="SOURCE", help=options.SOURCE_HELP)
    parser.add_argument(
        "--out", type=Path, metavar="F.csv", help="where to write (default: standard output)"
    )
    options.add_settings_option(parser, "detector.min_area=50")
    options.add_source_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Detect, and write the CSV."""
    from sparse_tracking.detection.detector import Detector, DetectorSettings
    from sparse_tracking.outputs import tables
    from sparse_tracking.settings import override

    source = options.source_from(arguments)
    options.check_outputs([arguments.out], source.files)
    changes = {name.removeprefix("detector."): value for name, value in arguments.settings}
    detector = Detector(override(DetectorSettings(), changes, "detector."))
    frames = found = 0
    with (
        options.writing([arguments.out]),
        tables.csv_writer(arguments.out, tables.DETECTION_COLUMNS) as table,
    ):
        for frame in options.progress(source):
            detections = detector.detect(frame.image, frame.stamp, ())
            table(tables.detection_row(frame, detection) for detection in detections)
            frames, found = frames + 1, found + len(detections)
    written = f"; wrote {arguments.out}" if arguments.out else ""
    print(f"frames: {frames}; detections: {found}{written}", file=sys.stderr)
