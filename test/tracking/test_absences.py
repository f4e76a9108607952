"""Real footage in which the target goes and comes back, judged over seeds."""

import itertools

import numpy as np
import pytest

from sparse_tracking import MultiTracker, Tracker, open_source
from sparse_tracking.tools.evaluation.metrics import score
from sparse_tracking.tools.truth.matching import sequence_truth


def clip(folder, start, end):
    frames = [frame.image for frame in itertools.islice(open_source(folder), start, end)]
    return frames, sequence_truth(folder)[start:end]


@pytest.mark.parametrize(
    ("name", "start", "end", "most_claimed"), [("Pedestrian3", 0, 184, 0.1), ("Suv", 600, 830, 0.3)]
)
def test_a_target_is_given_up_while_absent_and_found_again(data, name, start, end, most_claimed):
    frames, truth = clip(data / "absence" / name, start, end)
    scores, claims = [], []
    for seed in range(3):
        tracker = MultiTracker(box=truth[0], seed=seed, detect_delay=1)
        tracks = [tracker.update(frame)[0] for frame in frames]
        claimed = np.array([track.state == "tracking" for track in tracks])
        scores.append(score([track.box for track in tracks], truth, claimed).long_term_f)
        claims.append(claimed[np.isnan(truth[:, 0])].mean())
    assert np.mean(scores) > 0.78
    assert np.mean(claims) < most_claimed


def test_a_car_that_shows_between_two_trees_is_not_claimed_behind_the_second(data):
    """It is absent from frame 510 to 565, and half of it shows around frame 526.

    From these starts, about every other run takes the half for the car's return.
    """
    frames, truth = clip(data / "absence" / "Suv", 400, 566)
    claims = []
    for seed in range(12):
        start, tracker = 3 * seed, Tracker(seed=seed)
        tracker.init(frames[start], truth[start])
        states = [tracker.update(frame).state for frame in frames[start + 1 :]]
        claims.append(states[-25:].count("tracking") / 25)
    assert np.mean(claims) < 0.15
