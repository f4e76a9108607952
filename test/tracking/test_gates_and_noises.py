"""Each of the track manager's gates and noises acts, and in the direction that it states."""

import numpy as np
import pytest
from yard import STEP, box_of, picture

from sparse_tracking import Box, Tracker
from sparse_tracking.detection.messages import Detection
from sparse_tracking.tracking.multi.manager import TrackManager
from sparse_tracking.tracking.multi.predicted import PredictedTracker
from sparse_tracking.tracking.multi.settings import ManagerSettings

BOX = Box(60, 60, 60, 40)


def run(passes, pictures=None, **changes):
    """Return each frame's results by id. Without pictures, the filter runs alone."""
    settings = ManagerSettings(**changes, **({} if pictures else {"step_rate": 0.0}))
    manager, frames = TrackManager(Tracker, settings), []
    for index, found in enumerate(passes):
        if found is not None:
            manager.add_detections(index * STEP, found, "network")
        tracks = manager.update(pictures[index] if pictures else picture(index), index * STEP)
        frames.append({track.id: track.result for track in tracks})
    return frames


def sure(*boxes):
    return [Detection(box, 0.9) for box in boxes]


@pytest.mark.parametrize(
    ("name", "score", "shift"), [("match_iou", 0.9, 28), ("weak_match_iou", 0.1, 15)]
)
def test_a_higher_gate_refuses_a_displaced_detection(name, score, shift):
    passes = [sure(BOX)] * 6 + [[Detection(BOX._replace(x=BOX.x + shift), score)]]
    assert run(passes)[-1][1].box.x > BOX.x + 1
    assert run(passes, **{name: 0.7})[-1][1].box.x == pytest.approx(BOX.x, abs=0.5)


def test_a_higher_duplicate_iou_lets_a_track_start_on_top_of_another():
    passes = [sure(BOX)] * 3 + [sure(BOX, BOX._replace(x=BOX.x + 10))] * 20
    scores = {"start_score": 0.1}  # A nested box's score is discounted.
    assert len(run(passes, **scores)[-1]) == 1
    assert len(run(passes, **scores, duplicate_iou=0.9)[-1]) == 2


@pytest.mark.parametrize("seconds", [0.2, 1.5])
def test_a_track_coasts_for_coast_seconds(seconds):
    frames = run([sure(BOX)] * 12 + [[]] * 60, coast_seconds=seconds)
    coasting = sum(tracks[1].state == "coasting" for tracks in frames)
    assert coasting * STEP / 1e9 == pytest.approx(seconds, abs=0.05)


@pytest.mark.parametrize(
    ("name", "side", "sooner"),
    [
        ("position_noise", "x", True),
        ("velocity_noise", "x", True),
        ("growth_noise", "w", True),
        ("detection_noise", "x", False),
        ("detection_noise", "w", False),
    ],
)
def test_the_noises_set_how_soon_the_box_follows_a_step(name, side, sooner):
    wanted = getattr(BOX, side) + 8
    passes = [sure(BOX)] * 15 + [sure(BOX._replace(**{side: wanted}))]
    usual, raised = (
        wanted - getattr(run(passes, **changes)[-1][1].box, side)
        for changes in ({}, {name: 10 * getattr(ManagerSettings, name)})
    )
    assert raised < 0.8 * usual if sooner else raised > 1.2 * usual


def test_a_higher_tracker_noise_follows_the_visual_tracker_less():
    cars = [("car", 75 + 2 * max(index - 5, 0), 75) for index in range(14)]
    pictures = [picture(index, car) for index, car in enumerate(cars)]
    passes = [sure(box_of(*cars[0]))] * 5 + [None] * 9
    usual, raised = (
        np.mean(np.abs(np.subtract(run(passes, pictures, **c)[-1][1].box, box_of(*cars[-1]))))
        for c in ({}, {"tracker_noise": 1.0})
    )
    assert usual < raised / 2


def test_a_higher_restart_iou_restarts_the_visual_tracker_more(monkeypatch):
    starts, init = [], PredictedTracker.init
    monkeypatch.setattr(PredictedTracker, "init", lambda *a, **k: starts.append(1) or init(*a, **k))
    cars = [("car", 75 + index, 75) for index in range(20)]
    passes = [None if index % 3 else sure(box_of(*car)) for index, car in enumerate(cars)]
    pictures, counts = [picture(index, car) for index, car in enumerate(cars)], []
    for least in (0.5, 1.0):
        starts.clear()
        run(passes, pictures, restart_iou=least)
        counts.append(len(starts))
    assert counts[0] + 2 <= counts[1]
