"""Whatever a job runs, as one function from a frame to its tracks."""

import dataclasses
import functools
import itertools
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from sparse_tracking.api.multi_tracker import MultiTracker
from sparse_tracking.api.settings import tracker_factory
from sparse_tracking.api.tracks import Track
from sparse_tracking.detection.messages import Detection, ObjectDetector, TileDetections
from sparse_tracking.detection.plan import Plan
from sparse_tracking.detection.recorded import Recorded
from sparse_tracking.detection.schedule import Schedule
from sparse_tracking.detection.viewed import admitted
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, shifted
from sparse_tracking.imaging.view import View
from sparse_tracking.io.sources.frame import Frame, Source
from sparse_tracking.tools.evaluation import recorded_tracks
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.evaluation.jobs import Job
from sparse_tracking.tools.evaluation.mot_peers import MOT_PEER_NAMES, BoxResult, MotPeer
from sparse_tracking.tools.evaluation.panels import Panels, WatchedTracker
from sparse_tracking.tools.evaluation.peers import PEER_NAMES, Peer, PeerResult
from sparse_tracking.tracking.result import TrackResult
from sparse_tracking.tracking.single.tracker import Tracker

Result = Track | TrackResult | PeerResult | BoxResult
Results = Mapping[int, Result]
"""One frame's results by track id."""

Follower = Callable[[Frame], Results]


def follower(job: Job, source: Source, box: Box | None, panels: Panels) -> Follower:
    """Return the function that takes each frame in turn. No truth reaches it but `box`."""
    if job.recorded:
        return recorded_tracks.replay(job.tracker, source)
    if job.tracker in MOT_PEER_NAMES:
        return _by_detections(job, source)
    if job.tracker in PEER_NAMES:
        return _alone(Peer(job.tracker, job.weights), box, View(job.view))
    kind = functools.partial(WatchedTracker, panels) if job.pictures else Tracker
    make = tracker_factory(job.tracker, job.seed, job.gallery, job.settings.tracker, kind)
    network = network_of(job, source)
    if box and not (job.detector or network):
        if job.plan != Plan():
            source.warn("--detect-every and --detect-delay have no effect without --detector")
        return _alone(make(), box, View(job.view))
    tracker = MultiTracker(
        network,
        detect_every=job.plan.every,
        detect_delay=job.plan.delay,
        box=box,
        model=make,
        settings=job.settings,
        metres=False,
        **dataclasses.asdict(job.view),
    )
    return lambda frame: {track.id: track for track in tracker.update(frame)}


def run_network(job: Job, source: Source, frames: Iterable[Frame]) -> Json:
    """Return what the network finds on the frames that it is given, for all trackers to share."""
    network, found, seconds = job.open_network(source), [], []
    for count, frame in enumerate(frames):
        if network and count % job.plan.every == 0:
            began = time.perf_counter()
            detections = network.find(frame.image, frame.index)
            seconds.append(time.perf_counter() - began)
            rows = [[*map(float, one.box), float(one.score), one.label] for one in detections]
            region = detections.region if isinstance(detections, TileDetections) else None
            found.append([frame.index, rows, region and list(map(float, region))])
    return {"found": found, "ms": 1000 * float(np.median(seconds or 0)), "warnings": []}


def network_of(job: Job, source: Source) -> ObjectDetector | None:
    """Return a job's detector: what the network has found before, where that is shared."""
    if job.shared is None:
        return job.open_network(source)
    by_index = {}
    for index, rows, region in job.shared["found"]:
        found = [Detection(Box(*box), score, label=label) for *box, score, label in rows]
        by_index[index] = TileDetections(found, Box(*region)) if region else found
    return Recorded(by_index)


def _by_detections(job: Job, source: Source) -> Follower:
    plan, view = job.plan, View(job.view)
    network = network_of(job, source)
    if network is None:
        raise InputError(f"{job.tracker} follows detections: give it --network or --detections")
    schedule = Schedule(plan.every, network)
    peer = MotPeer(job.tracker, source.rate / schedule.step, plan.delay)
    counter = itertools.count()  # As in our tracker, a frame that is skipped does not count.

    def follow(frame: Frame) -> Results:
        count = next(counter)
        if schedule.is_due(frame.index):
            picture, (x, y) = view.prepare(frame.image), view.origin
            found = network.find(frame.image, frame.index)
            if isinstance(found, TileDetections):
                raise InputError(
                    f"{job.tracker} would take all beyond a tile for empty; leave net.tiles at 0"
                )
            found = admitted(found, view)
            peer.detected(count, picture, [_moved(one, -x, -y) for one in found])
        return {name: _moved(one, *view.origin) for name, one in peer.tracks(count).items()}

    return follow


def _alone(tracker: Tracker | Peer, box: Box | None, view: View) -> Follower:
    """Follow one target with no detector, in the part of the frames that is picture."""
    if box is None:
        raise InputError("OpenCV's trackers follow one target: give --box, or --truth-id")
    (x, y), started = view.origin, False

    def follow(frame: Frame) -> Results:
        nonlocal started
        picture = view.prepare(frame.image)
        if not started:
            started, result = True, tracker.init(picture, shifted(box, -x, -y))
        elif isinstance(tracker, Tracker):
            result = tracker.update(picture, stamp=frame.stamp)
        else:
            result = tracker.update(picture)
        return {1: _moved(result, x, y)}

    return follow


def _moved(item: Any, x: float, y: float) -> Any:
    """Return a result or a detection with its box shifted."""
    box = shifted(item.box, x, y)
    if isinstance(item, TrackResult):
        return dataclasses.replace(item, box=box, corners=np.add(item.corners, (x, y)))
    return item._replace(box=box)
