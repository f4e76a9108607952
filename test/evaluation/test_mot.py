import numpy as np
import pytest

from sparse_tracking.imaging.boxes import Box, overlap
from sparse_tracking.tools.evaluation import mot
from sparse_tracking.tools.evaluation.scorecard import Claim, Scorecard, class_scores
from sparse_tracking.tools.truth.annotations import Label
from sparse_tracking.tools.truth.crowd import Crowd

CAR, TRUCK, FAR = Box(10, 10, 40, 20), Box(100, 10, 40, 30), Box(200, 100, 30, 30)


def muddle(seed):
    """Return frames of targets that cross, and tracks that stray, swap, double and vanish."""
    random = np.random.default_rng(seed)
    boxes = np.c_[random.uniform(0, 60, (6, 2)), random.uniform(20, 40, (6, 2))]
    names, frames = np.arange(9), []
    for index in range(40):
        boxes[:, :2] += random.normal(0, 2, (6, 2))
        if random.random() < 0.2:
            names = np.roll(names, 1)
        true = np.flatnonzero(random.random(6) < 0.85 * (index != 11))
        found = np.flatnonzero(random.random(9) < 0.7 * (index != 23))
        guesses = boxes[found % 6] + random.normal(0, 1 + seed % 4, (len(found), 4))
        frames.append(mot.Meeting(true, names[found], overlap(boxes[true, None], guesses[None])))
    return frames


@pytest.mark.parametrize("seed", range(8))
def test_the_scores_are_those_of_trackeval(seed):
    metrics = pytest.importorskip("trackeval.metrics", reason="TrackEval is not installed")
    frames = muddle(seed)
    true, found, overlaps = zip(*frames, strict=True)
    data = {"gt_ids": true, "tracker_ids": found, "similarity_scores": overlaps}
    data.update(num_gt_ids=6, num_tracker_ids=9, num_timesteps=len(frames))
    data.update(num_gt_dets=sum(map(len, true)), num_tracker_dets=sum(map(len, found)))
    theirs = {}
    for metric in (metrics.HOTA, metrics.CLEAR, metrics.Identity):
        theirs.update(metric({"PRINT_CONFIG": False}).eval_sequence(data))
    ours, _ = mot.score(frames)
    names = ("HOTA", "DetA", "AssA", "MOTA", "IDF1", "IDSW")
    assert ours == pytest.approx([np.mean(theirs[name]) for name in names])
    assert ours.switches > 5


def scored(labels, *claims_by_frame, identified=True):
    count = len(claims_by_frame)
    frames = dict.fromkeys(range(count), labels)
    card = Scorecard(
        Crowd(frames, np.ones(count, bool), identified, {"person", "motorcycle"}, 256, "")
    )
    for index, claims in enumerate(claims_by_frame):
        card.add(index, claims)
    return card.summary()


def test_a_track_that_is_replaced_halfway():
    got = scored([Label(0, CAR, target="7")], *[[Claim(1, CAR)]] * 2, *[[Claim(2, CAR)]] * 2)
    assert [got[name] for name in mot.CrowdScores._fields] == pytest.approx(
        [0.5**0.5, 1, 0.5, 0.75, 0.5, 1]
    )
    assert got["targets"][0]["spans"] == [[0, 1, 1], [2, 3, 2]]


def test_no_track_at_all_scores_nothing():
    got = scored([Label(0, CAR, target="7")], [], [])
    assert [got[name] for name in mot.CrowdScores._fields] == [0] * 6
    assert got["targets"][0]["spans"] == [[0, 1, None]]


@pytest.mark.parametrize(
    ("extra", "false"),
    [
        (Claim(2, FAR), 1),
        (Claim(2, TRUCK), 0),  # On the ignored target.
        (Claim(2, TRUCK._replace(w=19)), 1),
        (Claim(2, Box(200, 100, 16, 15.9)), 0),
        (Claim(2, Box(200, 100, 16, 16)), 1),
        (Claim(2, Box(34, 40, 30, 20)), 0),  # Just over half inside the region.
        (Claim(2, Box(35, 40, 30, 20)), 1),
        (Claim(2, FAR, "person"), 0),
        (Claim(2, FAR, "motorcycle"), 0),
        (Claim(2, FAR, "bus"), 1),
    ],
)
def test_what_the_truth_cannot_judge_is_dropped(extra, false):
    region = Label(0, Box(0, 0, 50, 100), ignored=True, region=True)
    labels = [Label(0, CAR, target="1"), Label(0, TRUCK, target="2", ignored=True), region]
    got = scored(labels, [Claim(1, CAR), extra])  # The car lies in the region, and still counts.
    assert (got["counts"]["found"], got["counts"]["false"], got["mota"]) == (
        [1],
        [false],
        1 - false,
    )


def test_without_ids_only_detection_is_scored():
    labels = [Label(0, CAR), Label(0, TRUCK)]
    got = scored(labels, [Claim(1, CAR), Claim(2, TRUCK)], [Claim(2, CAR)], identified=False)
    assert (got["detection"], got["hota"], got["switches"]) == (0.75, None, None)


def test_class_accuracy_is_balanced_and_pooled_over_clips():
    cars = [Label(0, CAR, target="1", kind="car"), Label(0, FAR, target="3", kind="vehicle")]
    first = scored(cars, *[[Claim(1, CAR, "Car", 0.95), Claim(3, FAR, "bus", 0.99)]] * 6)
    guesses = [("truck", 0.6), ("car", 0.9), ("car", 0.5), ("", 0.0)]
    truck = [Label(0, TRUCK, target="2", kind="truck")]
    second = scored(truck, *([Claim(2, TRUCK, *guess)] for guess in guesses))
    assert class_scores([first["classes"], second["classes"]]) == pytest.approx(
        {"class_accuracy": (1 + 1 / 4) / 2, "sure": 7 / 9, "sure_right": 6 / 7}
    )
    assert set(class_scores([scored(truck, [Claim(2, TRUCK)])["classes"]]).values()) == {None}
