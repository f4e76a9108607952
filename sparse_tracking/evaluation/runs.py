"""Running one job, and what it measured."""

import array
import copy
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np

from sparse_tracking.errors import InputError
from sparse_tracking.evaluation import metrics, thumbnails
from sparse_tracking.evaluation.history import Failures, History, Json, Sample, failure_of
from sparse_tracking.evaluation.jobs import Job
from sparse_tracking.evaluation.peers import PEER_NAMES, Peer, PeerResult
from sparse_tracking.imaging.boxes import Box, check_box, overlap
from sparse_tracking.imaging.images import Image
from sparse_tracking.recognition.verdict import VehicleClass
from sparse_tracking.sources.frame import SECOND, Frame, Source
from sparse_tracking.tracks.pipeline import Pipeline
from sparse_tracking.tracks.result import TrackResult
from sparse_tracking.tracks.tracker import Tracker
from sparse_tracking.truth.matching import Truth, load_truth

Results = dict[int, TrackResult | PeerResult]
"""One frame's results by track id."""


def run_job(job: Job) -> Json:
    """Return a run's measurements, or `{"error": message}`: one bad file stops no other."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)  # Times are compared, and our models use one core.
    try:
        return _measure(job)
    except InputError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{job.footage.path}: {job.tracker} failed: {error!r}"}
    finally:
        cv2.setNumThreads(threads)


def _measure(job: Job) -> Json:
    footage = job.footage
    source = footage.open()
    truth = load_truth(footage.truth, source, footage.truth_options) if footage.truth else None
    frames, box = _from_first_box(source, truth, footage.box)
    panels = _Panels()
    follow = _follower(job, box, panels)
    record = _Record(source, truth, job.pictures)
    for frame in frames:
        began = time.perf_counter()
        results = follow(frame)
        record.add(frame, results, time.perf_counter() - began)
        panels.choose(frame, results)
        if truth and frame.index == len(truth.boxes):
            source.warn(
                f"it goes on beyond the truth's {frame.index} frames; the rest is not scored"
            )
    return {
        "sequence": footage.name,
        "source": str(footage.path),
        "topic": source.topic,
        "tracker": job.tracker,
        "seed": job.seed,
        "truth": truth and f"{footage.truth}: {truth.reading}",
        **record.summary(),
        "panels": panels.draw(),
        "warnings": source.warnings,
    }


def _from_first_box(
    source: Source, truth: Truth | None, given: tuple[float, ...] | None
) -> tuple[Iterator[Frame], Box | None]:
    """Return the frames from the one where tracking starts, and the target's box in it."""
    frames = iter(source)
    for frame in frames:
        box = given or (truth and _true_box(truth, frame.index))
        if box or not truth:
            try:
                checked = check_box(box, frame.image.shape) if box else None
            except InputError as error:
                raise InputError(f"{source.path}: frame {frame.index}: {error}") from error
            return itertools.chain([frame], frames), checked
    raise InputError(f"{source.path}: the truth has no box in the frames that were read")


def _true_box(truth: Truth, index: int) -> Box | None:
    known = index < len(truth.boxes) and not math.isnan(truth.boxes[index, 0])
    return Box(*truth.boxes[index].tolist()) if known else None


def _follower(job: Job, box: Box | None, panels: "_Panels") -> Callable[[Frame], Results]:
    """Return the function that takes each frame in turn. No truth reaches it but `box`."""
    chosen = job.configuration
    make: Callable[[], Any] = functools.partial(Peer, job.tracker, job.weights)
    if job.tracker not in PEER_NAMES:
        kind = functools.partial(_WatchedTracker, panels) if job.pictures else Tracker
        gallery = chosen.load_gallery()
        make = functools.partial(
            kind, job.tracker, job.seed, gallery=gallery, settings=chosen.tracker
        )
    tracker = make()  # Compiles, before the clock starts.
    if job.tracker not in PEER_NAMES and (job.detector or box is None):
        pipeline = Pipeline(make, box, chosen.keeper, chosen.detector)
        return lambda frame: {t.id: t.result for t in pipeline.process(frame.image, frame.stamp)}
    first = functools.partial(tracker.init, box=box)
    steps = itertools.chain([first], itertools.repeat(tracker.update))
    return lambda frame: {1: next(steps)(frame.image)}


class _Record:
    """Takes each frame's results, and keeps a few numbers of them."""

    def __init__(self, source: Source, truth: Truth | None, pictures: bool) -> None:
        self._source, self._truth, self._pictures = source, truth, pictures
        self._origin = next(source.pending()).stamp
        self._seconds = array.array("f")
        self._scored = array.array("d")  # Rows of the frame, the claim and the box.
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
        for track_id, result in results.items():
            tracking = result.state == "tracking"
            verdict = getattr(result, "vehicle_class", VehicleClass())
            agreement = float(overlap(result.box, true)) if true else math.nan
            probability = verdict.probability if verdict.label else math.nan
            sample = Sample(frame.index, result.confidence, tracking, agreement, probability)
            self._histories.setdefault(track_id, History(track_id)).add(sample, verdict)
            if labelled:
                self._scored.extend((frame.index, tracking, *result.box))
            if labelled or not truth:
                self._failures.add(
                    track_id,
                    failure_of(tracking, agreement, absent=labelled and not true),
                    frame.index,
                    (frame.stamp - self._origin) / SECOND,
                    functools.partial(self._draw, frame.image, result, true),
                )

    def summary(self) -> Json:
        updates = 1000 * np.asarray(self._seconds[1:] or self._seconds, np.float64)
        return {
            "frames": len(self._seconds),
            "ms": float(updates.mean()),
            **self._scores(),
            "tracks": [history.summary() for history in self._histories.values()],
            "failures": self._failures.summary(),
        }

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

    def _draw(self, image: Image, result: TrackResult | PeerResult, true: Box | None) -> str | None:
        if not self._pictures:
            return None
        return thumbnails.failure_picture(image, result.box, str(result.state), true)


class _Moment(NamedTuple):
    rank: float
    tracker: Tracker
    frame: Frame
    result: TrackResult


class _Panels:
    """Keeps snapshots of the two moments worth explaining, since explaining is slow."""

    def __init__(self) -> None:
        self.updates: list[tuple[Tracker, TrackResult]] = []
        self._moments: dict[str, _Moment] = {}

    def choose(self, frame: Frame, results: Results) -> None:
        """Judge the updates behind a frame's results; a pipeline makes trial ones too."""
        updates, self.updates = self.updates, []
        boxes = {result.box for result in results.values() if result.state == "tracking"}
        for tracker, result in (update for update in updates if update[1].box in boxes):
            # Late frames are preferred: their templates have been learned, not just cut.
            clear = result.confidence - result.occluded_share + 0.1 * math.log1p(frame.index)
            for title, rank in (("Clearly seen", clear), ("Most hidden", result.occluded_share)):
                if title not in self._moments or rank > self._moments[title].rank:
                    self._moments[title] = _Moment(rank, tracker, frame, result)

    def draw(self) -> list[Json]:
        return [
            {
                "title": title,
                "frame": frame.index,
                "occluded_share": float(result.occluded_share),
                **thumbnails.panel_pictures(tracker.explain(frame.image)),
            }
            for title, (_, tracker, frame, result) in self._moments.items()
        ]


class _WatchedTracker(Tracker):
    """Offers its updates for the report's panel, wherever in a pipeline it is used."""

    def __init__(self, panels: _Panels, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._panels = panels

    def _update(self, frame: Image, stamp: int | None, expected: Box | None) -> TrackResult:
        result = super()._update(frame, stamp, expected)
        self._panels.updates.append((copy.copy(self), result))
        return result
