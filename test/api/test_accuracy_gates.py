"""Metres and counts on real footage, held to limits with a margin, as a mean over seeds."""

import collections

import numpy as np
import pytest

from sparse_tracking import Box, MultiTracker, Track, TrackState, TrafficCounter, open_source
from sparse_tracking.detection.network import open_network
from sparse_tracking.detection.recorded import Recorded
from sparse_tracking.imaging.boxes import overlap

SEEDS = (0, 1, 2)
LINES = {"a": (200, 330, 520, 330), "b": (700, 170, 700, 420), "c": (230, 260, 480, 260)}


def true_boxes(folder):
    rows = np.loadtxt(folder / "gt" / "gt.txt", delimiter=",")
    return rows[rows[:, 1] > 0, :6] - (1, 0, 1, 1, 0, 0)


def position_errors(data, footage):
    drive, network = (
        data / "calibrated" / footage.name,
        open_network(data / "peers/yolox_nano.onnx"),
    )
    frames, boxes = list(open_source(footage)), true_boxes(footage)
    found = Recorded({f.index: network.find(f.image, f.index) for f in frames[::2]})
    rows = np.loadtxt(drive / "positions.csv", delimiter=",", skiprows=1)
    places = {(row[0] - 1, row[1]): row[2:4] for row in rows}
    camera = {"camera": drive / "camera.yaml", "camera_height": 1.65, "poses": drive / "poses.txt"}
    errors = []
    for seed in SEEDS[:2]:
        tracker = MultiTracker(found, detect_every=2, seed=seed, **camera)
        for frame in frames:
            tracks, true = tracker.update(frame), boxes[boxes[:, 0] == frame.index]
            for track in (track for track in tracks if track.state == "tracking"):
                for key in true[overlap(track.box, true[:, 2:]) >= 0.5, :2].tolist():
                    place = places.get(tuple(key), np.full(2, np.inf))
                    if (
                        5
                        <= (far := np.hypot(*place - tracks.placement.viewpoint.pose[:2, 3]))
                        <= 50
                    ):
                        at = track.position[:2] if track.position else np.inf
                        errors.append(np.hypot(*place - at) / far)
    return errors


def test_positions_on_the_drives_are_near_the_truth(data):
    pytest.importorskip("onnxruntime", reason="the extra [network] is not installed")
    drives = data / "calibrated/kitti_0003", data / "traffic/kitti_0095"
    errors = [error for footage in drives for error in position_errors(data, footage)]
    median, p90 = np.percentile(errors, (50, 90), method="nearest")
    assert len(errors) > 1500
    assert median < 0.048 and p90 < 0.15, f"the errors are now {median:.3f} and {p90:.3f}"


def test_counts_at_a_junction_are_near_those_of_the_true_tracks(data):
    def crossings(tracks):
        counter = TrafficCounter(LINES)
        for frame, now in zip(frames, tracks, strict=True):
            counter.update(now, frame.stamp)
        counter.finish()
        return collections.Counter(counter.totals())

    clip = data / "traffic" / "detrac_40852"
    frames = list(open_source(clip))
    true = [[] for _ in frames]
    for index, number, *box in true_boxes(clip).tolist():
        track = Track(int(number), Box(*box), "car", TrackState.TRACKING, 1, 1, (0, 0), int(index))
        true[int(index)].append(track)
    wanted, wrong = crossings(true), []
    for seed in SEEDS:
        tracker = MultiTracker(detections="det/det.txt", detect_every=3, detect_delay=1, seed=seed)
        ours = crossings(map(tracker.update, frames))
        wrong.append((ours - wanted).total() + (wanted - ours).total())
    assert wanted.total() > 10 and np.mean(wrong) <= 2.5, f"{wrong} of {wanted.total()} are wrong"
