"""`sparse-tracking track`: the tracker and the detector together, on recorded footage."""

import argparse
import contextlib
import copy
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs.replacing import check_outputs
from sparse_tracking.tools.cli import counting, detecting, metres, options, robot_parameters
from sparse_tracking.tools.cli.keeping import Run
from sparse_tracking.tools.cli.writers import (
    OUTPUTS,
    Tracked,
    check_viewing,
    objects_csv,
    open_writers,
    track_csv,
)

if TYPE_CHECKING:
    from sparse_tracking.api.multi_tracker import MultiTracker
    from sparse_tracking.api.tracks import Tracks
    from sparse_tracking.io.sources.frame import Frame, Source
    from sparse_tracking.world.objects.results import Objects


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "track",
        help="track one target, or every vehicle, in footage",
        description="Track the target in --box; without one, every target that is detected.",
    )
    parser.add_argument(
        "source",
        nargs="+",
        type=options.source_type,
        metavar="SOURCE",
        help=f"{options.SOURCE_HELP}; or the videos of one recording, listed or as a folder",
    )
    parser.add_argument(
        "--model", default="guided", help="guided (default), l1, ps_l1, msam, elgs or kpca"
    )
    options.add_tracker_options(parser)
    parser.add_argument(
        "--debug", action="store_true", help="log why each re-identification is refused or accepted"
    )
    detecting.add_options(parser)
    options.add_source_options(parser, several=True)
    metres.add_options(parser)
    counting.add_options(parser, outputs=True)
    robot_parameters.add_options(parser)
    group = parser.add_argument_group("outputs", "With none, the CSV goes to standard output.")
    group.add_argument("--out", type=Path, metavar="F.csv", help="a row per live track per frame")
    group.add_argument(
        "--mot", type=Path, metavar="F.txt", help="the tracks in sight, as MOTChallenge rows"
    )
    group.add_argument(
        "--positions", type=Path, metavar="F.csv", help="each track's place and velocity in metres"
    )
    group.add_argument(
        "--objects", type=Path, metavar="F.csv", help="one list of objects from all the sensors"
    )
    group.add_argument(
        "--crops",
        type=Path,
        metavar="DIR",
        help="a new folder of each track's best crops, to sort for `gallery build`",
    )
    group.add_argument("--view", action="store_true", help="watch it in Rerun's viewer")
    group.add_argument("--rrd", type=Path, metavar="F.rrd", help="a recording for that viewer")
    group.add_argument("--video", type=Path, metavar="F.mp4", help="the footage with its tracks")
    group.add_argument(
        "--out-bag",
        type=Path,
        metavar="BAG",
        help="images, tracks and annotated images as MCAP: a file F.mcap, or a new bag folder",
    )
    options.add_overwrite_option(group)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Track, write the outputs, and return the exit status."""
    with contextlib.ExitStack() as stack:
        counting.counter_from(arguments)  # Its faults are said before the footage is opened.
        check_viewing(arguments)
        readings = options.readings_from(arguments)
        cameras = [
            _Camera(arguments, source, readings.cameras, stack) for source in readings.cameras
        ]
        return _track(arguments, readings, {camera.name: camera for camera in cameras})


def _track(arguments: argparse.Namespace, readings: Any, cameras: dict[str, "_Camera"]) -> int:
    source = readings.cameras[0]
    outputs = [(getattr(one.arguments, n), n) for one in cameras.values() for n in OUTPUTS]
    check_outputs(
        [*outputs, (arguments.objects, "objects")],
        [*detecting.inputs(arguments, source), *metres.inputs(arguments), arguments.shapes],
        overwrite=arguments.overwrite,
        live=source.live,
    )

    from sparse_tracking.api.fusion_tracker import FusionTracker
    from sparse_tracking.io.sources.frame import Frame

    in_metres = metres.Metres(arguments)
    keywords = {name: one.keywords() for name, one in cameras.items()}
    fusion = FusionTracker(cameras=keywords, metres=in_metres.wanted)
    reasons = [one.begin(fusion.tracker(name), in_metres.asked) for name, one in cameras.items()]
    placing = in_metres.check(reasons[0] if all(reasons) else "")
    with Run(source if source.live else None) as job:
        for name, one in cameras.items():
            job.group = name
            open_writers(one.arguments, one.source, job, one.counts, metres=placing)
        job.group = ""
        if arguments.objects or (len(cameras) > 1 and not job.has_outputs):
            job.add(arguments.objects, objects_csv)
        elif not job.has_outputs:
            job.add(None, track_csv)
        options.warn_of_slips(arguments)
        began, lengths = time.perf_counter(), [one.length for one in readings.cameras]
        total = sum(lengths) if all(lengths) and not arguments.range_topics else None
        for reading in job.until_stopped(options.with_bar(readings, source.path.name, total)):
            objects = fusion.update(reading)
            if isinstance(reading, Frame):
                camera = cameras[reading.source.topic or "camera"]  # type: ignore[union-attr]
                job.write(camera.count(reading, fusion.tracks[camera.name], objects), camera.name)
                in_metres.add(fusion.tracks[camera.name])
        for one in cameras.values():
            if one.frames:
                one.counts.finish()
        rate = job.count / (time.perf_counter() - began)
    in_metres.report()
    last = f"; {rate:.1f} frames a second" + (f"; wrote {job.written}" if job.written else "")
    for number, one in enumerate(cameras.values(), 1):
        first, *rest = one.summary()
        first = f"{one.name}: " * (len(cameras) > 1) + first + last * (number == len(cameras))
        print(first, *rest, sep="\n", file=sys.stderr)
    return job.status


class _Camera:
    """One camera's footage and counts. Among several, its outputs get its name."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        source: "Source",
        sources: list["Source"],
        stack: contextlib.ExitStack,
    ) -> None:
        self.source, self.name = source, source.topic or "camera"
        self.arguments = copy.copy(arguments.by_topic.get(source.topic.strip("/"), arguments))
        self._several = len(sources) > 1
        if self._several:
            common = set.intersection(*(set(one.topic.split("/")) for one in sources))
            parts = [part for part in source.topic.split("/") if part not in common]
            short = "_".join(parts or source.topic.strip("/").split("/"))
            for output in OUTPUTS:
                if path := getattr(arguments, output):
                    setattr(self.arguments, output, path.with_stem(f"{path.stem}.{short}"))
            self.arguments.view = arguments.view and source is sources[0]
        self.counts = stack.enter_context(counting.Counting(self.arguments))
        self._first = next(iter(source))  # An address may turn out to be a file.
        self.frames = self._tracked = 0

    def keywords(self) -> dict[str, Any]:
        """Return those of its tracker."""
        geometry = metres.keywords_from(self.arguments, bag=bool(self.source.topic))
        return detecting.keywords_from(self.arguments, **geometry)

    def begin(self, tracker: "MultiTracker", in_metres: bool) -> str:
        """Refuse what the footage cannot give. Return why it has no positions, or nothing."""
        from sparse_tracking.imaging.boxes import check_box
        from sparse_tracking.io.sources.frame import UNTIMED

        source, image = self.source, self._first.image
        try:
            if self.arguments.box:
                check_box(self.arguments.box, image.shape)
            self.counts.counter.check_in(image.shape)
        except InputError as error:
            raise InputError(f"{source.path}: {error}") from error
        self.counts.begin(source.path, "" if source.timed else UNTIMED, live=source.live)
        self.counts.frame = image
        if in_metres and not source.timed:
            raise InputError(f"{source.path}: no positions and speeds, as {UNTIMED}")
        return tracker.why_no_positions(self._first)

    def count(self, frame: "Frame", tracks: "Tracks", objects: "Objects") -> Tracked:
        """Count a frame, and return all that its outputs need."""
        self.frames += 1
        self._tracked += any(track.state == "tracking" for track in tracks)
        events = self.counts.update(frame.index, tracks)
        return Tracked(frame, tracks, events, objects, objects if self._several else tracks)

    def summary(self) -> list[str]:
        """Return the lines that end a run."""
        from sparse_tracking.world.counting import totals

        counter = self.counts.counter
        return [
            f"frames: {self.frames} ({self._tracked} with a target in sight); "
            f"tracks: {totals.by_class(counter.vehicles)}",
            *totals.in_full(counter),
        ]
