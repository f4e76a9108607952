"""`sparse-tracking detect`: the detector alone, on recorded footage."""

import argparse
import functools
import logging
import sys
from pathlib import Path
from typing import Any

from sparse_tracking.io.outputs.replacing import check_outputs
from sparse_tracking.tools.cli import detecting, options, robot_parameters
from sparse_tracking.tools.cli.keeping import Run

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
    options.add_overwrite_option(parser)
    robot_parameters.add_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Detect, write the CSV, and return the exit status."""
    from sparse_tracking.detection.detector import Detector, DetectorSettings
    from sparse_tracking.detection.network.settings import NetworkSettings
    from sparse_tracking.imaging.view import View
    from sparse_tracking.io.outputs import tables
    from sparse_tracking.settings import override

    source = options.source_from(arguments)
    if source.live:
        next(iter(source))  # An address may turn out to be a file.
    inputs, overwrite = detecting.inputs(arguments, source), arguments.overwrite
    check_outputs([(arguments.out, "detections")], inputs, overwrite=overwrite, live=source.live)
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
    _warn_of_slips(arguments)
    found = 0
    with Run(source if source.live else None) as job:
        job.add(arguments.out, functools.partial(tables.growing_csv, columns=columns))
        for frame in job.until_stopped(options.with_bar(source, source.path.name, source.length)):
            detections = []
            if job.count % plan.every == 0:
                detections = detector.detect(frame.image, frame.stamp, (), network is not None)
                detections += network.find(frame.image, frame.index) if network else []
            job.write([tables.detection_row(frame, one)[: len(columns)] for one in detections])
            found += len(detections)
    written = f"; wrote {job.written}" if job.written else ""
    print(f"frames: {job.count}; detections: {found}{written}", file=sys.stderr)
    return job.status


def _warn_of_slips(arguments: argparse.Namespace) -> None:
    from sparse_tracking.api.slips import without_effect

    changes = {
        name if name.startswith(("net.", "detector.")) else f"detector.{name}": value
        for name, value in arguments.settings
    }
    network = bool(arguments.network)
    for slip in without_effect(
        changes, (), network=network, gallery=False, tracks=False, dashes="--"
    ):
        if slip.split()[0] not in arguments.from_file:
            _LOG.warning("%s", slip)
