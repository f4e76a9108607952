"""Running a job whose truth is in metres."""

import array
import dataclasses
import functools
import statistics
import time
from collections.abc import Callable
from typing import Any

from sparse_tracking.api.fusion_tracker import FusionTracker
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.view import parse_crop
from sparse_tracking.io.sources import dropped
from sparse_tracking.io.sources.frame import UNTIMED, Frame, Source
from sparse_tracking.tools.evaluation import recorded_objects
from sparse_tracking.tools.evaluation.followers import network_of
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.evaluation.jobs import Job
from sparse_tracking.tools.evaluation.position_scores import Estimate, Outlook, PositionScores
from sparse_tracking.tools.truth.positions import read_positions
from sparse_tracking.world.geometry.road import GeometryError
from sparse_tracking.world.geometry.setup import Setup


def check_footage(job: Job) -> None:
    """Refuse, before a network has run, footage in which nothing can be placed."""
    source = job.footage.open()
    frame, setup = next(iter(source)), _setup_of(job)
    if not source.timed:
        raise InputError(f"{source.path}: no positions and speeds, as {UNTIMED}")
    if reason := setup.lacks(frame.image.shape, frame.rig):
        raise InputError(f"{source.path}: its truth is in metres, but {reason}")


def measure_positions(job: Job, source: Source) -> Json:
    """Score the list of objects at each frame of `source`, which is the job's first camera."""
    footage = job.footage
    assert footage.truth is not None
    truth = read_positions(footage.truth, source, footage.truth_options)
    readings, outlooks = footage.readings(), _Outlooks(job, source.topic)
    take, objects_at = _recorded(job, source) if job.recorded else _tracked(job, readings.cameras)
    scores, seconds = PositionScores(footage.truth_options.max_range), array.array("f", [0.0])
    waiting: Frame | None = None

    def score(frame: Frame) -> None:
        if frame.index in truth.frames and (seen := outlooks.now()):
            scores.add(frame.index, truth.frames[frame.index], objects_at(frame.stamp), seen)

    for reading in readings:
        first = isinstance(reading, Frame) and _topic(reading) == source.topic
        # A frame is scored once the other cameras' frames of its stamp have been taken too.
        if waiting and (first or reading.stamp != waiting.stamp):
            score(waiting)
            waiting = None
        began = time.perf_counter()
        take(reading)
        seconds[-1] += time.perf_counter() - began
        if isinstance(reading, Frame):
            outlooks.take(reading)
            waiting = reading if first else waiting
        seconds.extend([0.0] * first)
    if waiting:
        score(waiting)
    try:
        outlooks.check()
        summary = scores.summary()
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from error
    source.warnings += [warning for camera in readings.cameras for warning in camera.warnings]
    return {
        "truth": f"{footage.truth}: {truth.reading}; {len(truth.frames)} frames are labelled",
        "frames": len(seconds) - 1,
        "ms": 1000 * statistics.fmean(seconds[1:-1] or seconds[:1]),
        "metres": summary,
    }


_Run = tuple[Callable[[Any], object], Callable[[int], list[Estimate]]]
"""What takes each frame and scan, and what gives the objects at the last frame's stamp."""


def _recorded(job: Job, source: Source) -> _Run:
    return bool, recorded_objects.replay(job.tracker, source)


def _tracked(job: Job, cameras: list[Source]) -> _Run:
    own = {one.topic or "camera": _keywords(job.for_camera(one.topic), one) for one in cameras}
    fusion = FusionTracker(cameras=own)

    def objects_at(stamp: int) -> list[Estimate]:
        seen = [(one.id, one.position) for one in fusion.objects(stamp) if one.state == "tracking"]
        return [
            Estimate(number, at.x, at.y, at.vx, at.vy, *(at.covariance[n] for n in (0, 1, 5)))
            for number, at in seen
        ]

    return fusion.update, objects_at


def _keywords(job: Job, camera: Source) -> dict[str, Any]:
    """Return those of a camera's tracker."""
    detector = {"network": job.plan.network, "detections": job.plan.detections}
    return dict(
        {"network": network_of(job, camera)} if job.shared else detector,
        detect_every=job.plan.every,
        detect_delay=job.plan.delay,
        model=job.tracker,
        seed=job.seed,
        gallery=job.gallery,
        settings=job.settings,
        **dataclasses.asdict(job.view),
        **dict(job.geometry),
    )


class _Outlooks:
    """Where each camera was at its last frame, which a recorded run does not say."""

    def __init__(self, job: Job, first: str) -> None:
        self._job, self._first = job, first
        self._setups = functools.cache(lambda topic: _setup_of(job.for_camera(topic)))
        self._last: dict[str, Outlook] = {}
        self._failure, self._known = "", False

    def take(self, frame: Frame) -> None:
        setup = self._setups(topic := _topic(frame))
        self._last.pop(topic, None)
        setup.pixel_aspect = frame.source.pixel_aspect if frame.source else 1.0
        try:
            camera, viewpoint = setup.at(frame.stamp, frame.image.shape, frame.rig)
            area = parse_crop(self._job.for_camera(topic).view.crop) or (0, 0, *camera.size)
            self._last[topic] = Outlook(camera, viewpoint.moved_to(camera.centre), area)
        except GeometryError as error:
            if topic == self._first:
                self._failure = str(error)

    def now(self) -> list[Outlook]:
        """Return them, the first camera's first; or none, if its own is not known."""
        if self._first not in self._last:
            dropped.count(1, "labelled frames in which the camera's place is not known")
            return []
        self._known = True
        return [self._last[self._first], *self._last.values()]

    def check(self) -> None:
        """Refuse a run in which the first camera's was never known."""
        if not self._known:
            cause = self._failure and f"no positions: {self._failure}"
            raise InputError(cause or "the truth has no position in the frames that were read")


def _setup_of(job: Job) -> Setup:
    given = dict(job.geometry)
    height, pitch = given.pop("camera_height", None), given.pop("camera_pitch", None)
    return Setup(height=height, pitch=pitch, **given)


def _topic(frame: Frame) -> str:
    return frame.source.topic if frame.source else ""
