"""A street full of vehicles: HOTA beside ByteTrack, what the sparse tracker adds, and the cost."""

import collections
import functools
import itertools
import json
import multiprocessing
import statistics
import time
from pathlib import Path

import cv2
import numpy as np
import psutil
from harness import pin_to_one_core, run_parts, street_truth
from recognition import calibration_error
from scipy.stats import mannwhitneyu

from sparse_tracking import Box, MultiTracker, Tracker
from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.detection.plan import Plan
from sparse_tracking.detection.recorded import Recorded
from sparse_tracking.imaging.boxes import intersection, overlap
from sparse_tracking.imaging.view import ViewSettings
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.runtime import claim_process
from sparse_tracking.scene.terrain import clouds
from sparse_tracking.tools.evaluation.mot_peers import MotPeer
from sparse_tracking.tools.evaluation.peers import Peer
from sparse_tracking.tools.evaluation.scorecard import Claim, Scorecard
from sparse_tracking.tracking.multi.manager import TrackManager
from sparse_tracking.tracking.multi.settings import ManagerSettings

SCHEDULES = [("det", 1, 0), ("det", 4, 4), ("perfect", 4, 4)]


def plan_for(detections, every, delay):
    """Return the plan that replays a clip's `det/NAME.txt`."""
    return Plan(detections=Path("det", f"{detections}.txt"), every=every, delay=delay)


def ours(source, plan, **changes):
    """Yield each frame's number and results by id."""
    tracker = MultiTracker(
        plan.network,
        detections=plan.detections,
        detect_every=plan.every,
        detect_delay=plan.delay,
        settings=changes,
    )
    for frame in source:
        yield frame.index, {track.id: track for track in tracker.update(frame)}


def filter_alone(source, plan):
    """Do the same with no step of the sparse tracker."""
    return ours(source, plan, **{"keeper.step_rate": 0, "detector.search": False})


def bytetrack(source, plan):
    """Do the same with ByteTrack."""
    peer = MotPeer("bytetrack", source.rate / plan.every, plan.delay)
    network = plan.open(source, NetworkSettings(), ViewSettings())
    for frame in source:
        if frame.index % plan.every == 0:
            peer.detected(frame.index, frame.image, network.find(frame.image, frame.index))
        yield frame.index, peer.tracks(frame.index)


def hota(data, follow, plan):
    """Return the mean over the clips."""
    scores = []
    for folder in sorted((data / "traffic").iterdir()):
        source = open_source(folder)
        card = Scorecard(street_truth(folder))
        for index, results in follow(source, plan):
            card.add(index, [Claim(i, r.box) for i, r in results.items() if r.state == "tracking"])
        scores.append(card.summary()["hota"])
    return statistics.fmean(scores)


def ablation(data):
    """Print the HOTA of the motion filter alone."""
    for schedule in SCHEDULES:
        print(*schedule, f"filter alone {hota(data, filter_alone, plan_for(*schedule)):.3f}")


def share(data):
    """Print, as JSON, HOTA as the detector gets less of a core, and so is rarer and later."""
    for every in (1, 2, 4, 8, 16):
        plan = plan_for("det", every, every)
        scores = {f.__name__: round(hota(data, f, plan), 3) for f in (ours, bytetrack)}
        row = {"every": every, **scores}
        print(json.dumps(row), flush=True)


def speed(data):
    """Print a whole frame's cost on the busiest clip, decoding included, in NanoTrack updates."""
    pin_to_one_core()
    source = open_source(data / "traffic" / "detrac_40852")
    images, nano = [frame.image for frame in source], Peer("nanotrack", data / "peers")
    nano.init(images[0], (828, 277, 132, 72))
    frames, own, theirs, counts = ours(source, plan_for("perfect", 4, 4)), [], [], []
    next(frames)  # The start-up.
    for first in range(1, len(images) - 10, 10):
        start = time.process_time()
        counts += [len(next(frames)[1]) for _ in range(10)]
        middle = time.process_time()
        for image in images[first : first + 10]:
            nano.update(image)
        own.append(middle - start)
        theirs.append(time.process_time() - middle)
    print(
        f"{np.mean(counts):.0f} tracks: {100 * np.mean(own):.1f} ms a frame, "
        f"{sum(own) / sum(theirs):.2f} NanoTrack updates of {100 * np.mean(theirs):.1f} ms"
    )


def cost(data):
    """Print a whole run's processor time over that of `detect` in every frame, start-up aside."""
    pin_to_one_core()
    network, seconds = str(data / "peers" / "yolox_nano.onnx"), collections.Counter()
    for folder in sorted((data / "traffic").iterdir()):
        runs = {
            f"{every}, {delay}": ours(open_source(folder), Plan(network, None, every, delay))
            for every, delay in ((4, 4), (1, 0))
        }
        source = open_source(folder)
        detector = open_network(network)
        runs["detect"] = (detector.find(frame.image, frame.index) for frame in source)
        for run in runs.values():
            next(run)
        for _, (name, run) in itertools.product(range(0, source.length, 20), runs.items()):
            start = time.process_time()  # They take turns, so that all else slows them alike.
            collections.deque(itertools.islice(run, 20), 0)
            seconds[name] += time.process_time() - start
    print(
        *(f"{name}: {taken / seconds['detect']:.2f}" for name, taken in seconds.items()), sep="; "
    )


def shaking(data):
    """Print HOTA at 3, 1 with YOLOX-nano, from a steady camera and from one that shakes."""
    network, scores = data / "peers" / "yolox_nano.onnx", {0: [], 1: []}
    for folder, strength in itertools.product(sorted((data / "traffic").iterdir()), scores):
        source, random = open_source(folder), np.random.default_rng(1)
        tracker = MultiTracker(network, detect_every=3, detect_delay=1)
        card = Scorecard(street_truth(folder))
        for frame in source:
            size = frame.image.shape[1::-1]
            warp = cv2.getRotationMatrix2D(np.divide(size, 2), strength * random.normal(0, 0.3), 1)
            warp[:, 2] += strength * random.normal(0, 0.006 * size[0], 2)
            image = cv2.warpAffine(frame.image, warp, size, borderMode=cv2.BORDER_REPLICATE)
            back, claims = cv2.invertAffineTransform(warp), []
            for track in tracker.update(image, stamp=frame.stamp):
                if track.state == "tracking":
                    box = Box.around(*back @ (*track.box.centre, 1), *track.box[2:])
                    claims.append(Claim(track.id, box, track.label))
            card.add(frame.index, claims)
        scores[strength].append(card.summary()["hota"])
    steady, shaken = map(statistics.fmean, scores.values())
    print(f"steady {steady:.3f}, shaken {shaken:.3f}, ratio {shaken / steady:.2f}")


def confidence(data):
    """Print how well confidence tells the boxes with a true one at IoU 0.5, at 1, 1."""
    rows = []
    for folder in sorted((data / "traffic").iterdir()):
        truth = np.loadtxt(folder / "gt" / "gt.txt", delimiter=",")[:, :6] - (1, 0, 1, 1, 0, 0)
        for index, tracks in ours(open_source(folder), plan_for("det", 1, 1)):
            here = truth[truth[:, 0] == index]
            true, ignored = here[here[:, 1] > 0, 2:], here[here[:, 1] < 0, 2:]
            for t in (t for t in tracks.values() if t.state == "tracking" and t.box.size >= 16):
                right = overlap(true, t.box).max(initial=0) >= 0.5
                if right or not (intersection(ignored, t.box) > t.box.size**2 / 2).any():
                    rows.append((t.confidence, right))
    sure, right = np.transpose(rows)
    on, off = sure[right > 0], sure[right == 0]
    auroc = mannwhitneyu(on, off).statistic / len(on) / len(off)
    print(f"calibration error {calibration_error(sure, right):.3f}, AUROC {auroc:.3f}")


def _cost_of(count, step_rate):
    claim_process()
    pin_to_one_core()
    ground = (8000 + 100 * clouds(np.random.default_rng(0), (512, 760), 9, 3)).astype(np.uint16)
    manager = TrackManager(Tracker, ManagerSettings(max_tracks=100, step_rate=step_rate))
    places = [(130 + 50 * (n % 10), 10 + 50 * (n // 10)) for n in range(count)]
    network = Recorded(
        {i: [Detection(Box(x - i, y, 36, 28), 1) for x, y in places] for i in range(0, 90, 4)}
    )
    for index in range(90):
        if index == 10:
            start = time.process_time()
        if index % 4 == 0:
            manager.add_detections(index * 33_333_333, network.find(ground, index), "network")
        tracks = manager.update(ground[:, index : index + 640], index * 33_333_333)
    held = psutil.Process().memory_info().rss / 2**20
    return len(tracks), 1e3 * (time.process_time() - start) / 80, held


def scaling(_):
    """Print time and memory against the number of tracks, each in a process of its own."""
    for name, step_rate in (
        ("unlimited step_rate", 1e5),
        ("default step_rate", ManagerSettings.step_rate),
    ):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            costs = pool.map(functools.partial(_cost_of, step_rate=step_rate), (1, 10, 30, 100), 1)
        print(name, *(f"| {n} tracks {ms:.1f} ms {mib:.0f} MiB" for n, ms, mib in costs))


if __name__ == "__main__":
    run_parts(__doc__, ablation, share, cost, shaking, confidence, speed, scaling)
