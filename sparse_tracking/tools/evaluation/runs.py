"""Running one job, and what it measured."""

import array
import contextlib
import functools
import itertools
import logging
import math
import threading
import time
from collections.abc import Iterator

import cv2
import numpy as np

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box, overlap
from sparse_tracking.imaging.images import Image
from sparse_tracking.imaging.view import View
from sparse_tracking.io.sources import dropped
from sparse_tracking.io.sources.frame import Frame, Source
from sparse_tracking.tools.evaluation import differences, metrics, recorded_tracks, thumbnails
from sparse_tracking.tools.evaluation.followers import Result, Results, follower, run_network
from sparse_tracking.tools.evaluation.history import Failures, History, Json, Sample, failure_of
from sparse_tracking.tools.evaluation.jobs import NETWORK, Job
from sparse_tracking.tools.evaluation.mot_peers import MOT_PEER_NAMES
from sparse_tracking.tools.evaluation.panels import Panels
from sparse_tracking.tools.evaluation.position_runs import measure_positions
from sparse_tracking.tools.evaluation.scorecard import Claim, Scorecard
from sparse_tracking.tools.truth.crowd import HIDDEN, Crowd
from sparse_tracking.tools.truth.matching import Truth
from sparse_tracking.tracking.recognition.verdict import VehicleClass


def run_job(job: Job) -> Json:
    """Return a run's measurements, or `{"error": message}`: one bad file stops no other."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)  # Times are compared, and our models use one core.
    try:
        with _recording_messages() as messages, dropped.totals(f"{job.footage.name}: "):
            run = _measure(job)
        warnings = [*run["warnings"], *messages[logging.WARNING]]
        return {**run, "warnings": [*dict.fromkeys(warnings)], "notes": messages[logging.INFO]}
    except InputError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{job.footage.path}: {job.tracker} failed: {error!r}"}
    finally:
        cv2.setNumThreads(threads)


@contextlib.contextmanager
def _recording_messages() -> Iterator[dict[int, list[str]]]:
    """Yield what this thread logs, by level, since a worker's or a stored run's log is not seen."""
    messages: dict[int, list[str]] = {logging.INFO: [], logging.WARNING: []}
    log, thread = logging.getLogger("sparse_tracking"), threading.get_ident()

    class Recorder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            kept = messages.get(record.levelno) if record.thread == thread else None
            if kept is not None and record.getMessage() not in kept:
                kept.append(record.getMessage())

    log.addHandler(recorder := Recorder())
    try:
        yield messages
    finally:
        log.removeHandler(recorder)


def _measure(job: Job) -> Json:
    source = job.footage.open()
    in_metres = job.footage.in_metres and job.tracker != NETWORK
    measured = (measure_positions if in_metres else _measure_boxes)(job, source)
    if job.tracker == NETWORK:
        return measured
    return {
        "sequence": job.footage.name,
        "source": str(job.footage.path),
        "topic": source.topic,
        "tracker": job.label or job.tracker,
        "seed": job.seed,
        "network_ms": job.shared and job.shared["ms"],
        **dict.fromkeys(("scores", "crowd", "metres")),
        **{key: [] for key in ("tracks", "failures", "panels")},
        **measured,
        "warnings": source.warnings,
    }


def _measure_boxes(job: Job, source: Source) -> Json:
    footage = job.footage
    view = _fitted_view(job, source)
    truth, crowd = _truth(job, source, view)
    known = truth or crowd
    frames, box = _from_first_box(source, truth, footage.box)
    if footage.box and box and not view.admits(box):
        raise InputError(f"{source.path}: --box lies outside the crop or under the mask; move it")
    if job.tracker == NETWORK:
        return run_network(job, source, frames)
    if box and job.tracker in MOT_PEER_NAMES:
        raise InputError(f"{source.path}: {job.tracker} follows every target, and this has one")
    panels = Panels()
    follow = follower(job, source, box, panels)
    if job.recorded and box:
        if truth is None:
            raise InputError(f"{source.path}: --box starts a track, and a recorded run has its own")
        follow = recorded_tracks.on_target(follow, box, functools.partial(_true_box, truth))
    record = _Record(source, truth, crowd, job.pictures)
    for frame in frames:
        began = time.perf_counter()
        results = follow(frame)
        record.add(frame, results, time.perf_counter() - began)
        panels.choose(frame.index, frame.stamp)
        if known and frame.index == len(known.labelled):
            source.warn(
                f"it goes on beyond the truth's {frame.index} frames; the rest is not scored"
            )
    return {
        "truth": known and f"{footage.truth}: {known.reading}",
        **record.summary(),
        "panels": panels.draw(),
    }


def _fitted_view(job: Job, source: Source) -> View:
    view, image = View(job.view), next(iter(source)).image
    try:
        view.prepare(image)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from error
    return view


def _truth(job: Job, source: Source, view: View) -> tuple[Truth | None, Crowd | None]:
    """Return the truth of one target or of many. What a crop or a mask hides is not scored."""
    file = job.footage.read_truth(source)
    if file is None:
        return None, None
    if job.footage.is_crowd(file, job.recognising):
        return None, file.many().within(view.admits)
    truth = file.one()
    hidden = [not (math.isnan(box[0]) or view.admits(Box(*box))) for box in truth.boxes.tolist()]
    dropped.count(sum(hidden), HIDDEN, routine=True)
    truth.boxes[hidden], truth.labelled[hidden] = np.nan, False
    return truth, None


def _from_first_box(
    source: Source, truth: Truth | None, given: tuple[float, ...] | None
) -> tuple[Iterator[Frame], Box | None]:
    """Return the frames from the one where tracking starts, and the target's box in it."""
    frames = iter(source)
    for count, frame in enumerate(frames):
        box = given or (truth and _true_box(truth, frame.index))
        if box or not truth:
            try:
                checked = check_box(box, frame.image.shape) if box else None
            except InputError as error:
                raise InputError(f"{source.path}: frame {frame.index}: {error}") from error
            dropped.count(count, "frames before the truth's first box", routine=True)
            return itertools.chain([frame], frames), checked
    raise InputError(f"{source.path}: the truth has no box in the frames that were read")


def _true_box(truth: Truth, index: int) -> Box | None:
    known = index < len(truth.boxes) and not math.isnan(truth.boxes[index, 0])
    return Box(*truth.boxes[index].tolist()) if known else None


class _Record:
    """Takes each frame's results, and keeps a few numbers of them."""

    def __init__(
        self, source: Source, truth: Truth | None, crowd: Crowd | None, pictures: bool
    ) -> None:
        self._card = Scorecard(crowd) if crowd else None
        self._source, self._truth, self._pictures = source, truth, pictures
        self._origin = next(source.pending()).stamp
        self._seconds = array.array("f")
        self._scored = array.array("d")  # Rows of the frame, the claim and the box.
        self._unjudged = array.array("i")  # With no truth: rows of the frame, the id and the box.
        self._histories: dict[int, History] = {}
        self._failures = Failures()
        self._live: set[int] = set()

    def add(self, frame: Frame, results: Results, seconds: float) -> None:
        truth = self._truth
        true = truth and _true_box(truth, frame.index)
        labelled = bool(truth and frame.index < len(truth.boxes) and truth.labelled[frame.index])
        self._seconds.append(seconds)
        for track_id in self._live - results.keys():
            self._failures.close(track_id)
        self._live = set(results)
        claims = []
        for track_id, result in results.items():
            tracking = result.state == "tracking"
            verdict = getattr(result, "vehicle_class", VehicleClass())
            agreement = float(overlap(result.box, true)) if true else math.nan
            probability = verdict.probability if verdict.probability else math.nan
            sample = Sample(frame.index, result.confidence, tracking, agreement, probability)
            self._histories.setdefault(track_id, History(track_id)).add(sample, verdict)
            if tracking:
                claims.append(Claim(track_id, result.box, verdict.label, verdict.probability))
            if labelled:
                self._scored.extend((frame.index, tracking, *result.box))
            if labelled or not (truth or self._card):
                self._failures.add(
                    track_id,
                    failure_of(tracking, agreement, absent=labelled and not true),
                    frame.index,
                    (frame.stamp - self._origin) / SECOND,
                    functools.partial(self._draw, frame.image, result, true),
                )
        if self._card:
            self._card.add(frame.index, claims)
        elif not truth:
            for claim in claims:
                self._unjudged.extend((frame.index, claim.id % 2**31, *map(round, claim.box)))

    def summary(self) -> Json:
        updates = 1000 * np.asarray(self._seconds[1:] or self._seconds, np.float64)
        return {
            "frames": len(self._seconds),
            "ms": float(updates.mean()),
            **self._scores(),
            "crowd": self._crowd_scores(),
            "tracks": [history.summary() for history in self._histories.values()],
            "failures": self._failures.summary(),
            "boxes": differences.packed(self._unjudged),
        }

    def _crowd_scores(self) -> Json | None:
        try:
            return self._card.summary() if self._card else None
        except InputError as error:
            raise InputError(f"{self._source.path}: {error}") from error

    def _scores(self) -> Json:
        if not self._truth:
            return {"scores": None}
        rows = np.asarray(self._scored).reshape(-1, 6)
        boxes, true = rows[:, 2:], self._truth.boxes[rows[:, 0].astype(int)]
        if np.isnan(true).all():
            raise InputError(
                f"{self._source.path}: the truth has no box in the frames that were read"
            )
        return {
            "scores": metrics.score(boxes, true, rows[:, 1])._asdict(),
            "success_curve": metrics.success_curve(boxes, true).round(4).tolist(),
            "precision_curve": metrics.precision_curve(boxes, true).round(4).tolist(),
        }

    def _draw(self, image: Image, result: Result, true: Box | None) -> str | None:
        if not self._pictures:
            return None
        return thumbnails.failure_picture(image, result.box, str(result.state), true)
