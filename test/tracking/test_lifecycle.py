"""The track manager's parts, each without pictures; and what holds whatever the detections."""

import gc
import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparse_tracking import Box, Tracker
from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.tracking.multi import association
from sparse_tracking.tracking.multi.association import Prediction
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame, FrameBuffer
from sparse_tracking.tracking.multi.inputs import MOST_USED
from sparse_tracking.tracking.multi.kalman import Estimate, Kind, first_seen
from sparse_tracking.tracking.multi.labels import LabelFusion, Vocabulary
from sparse_tracking.tracking.multi.lifecycle import TRANSITIONS, Lifecycle, Status, Trigger
from sparse_tracking.tracking.multi.manager import TrackManager
from sparse_tracking.tracking.multi.scheduler import Scheduler
from sparse_tracking.tracking.multi.settings import ManagerSettings
from sparse_tracking.tracking.multi.sources import MOTION, NETWORK, DetectionSet, Match
from sparse_tracking.tracking.multi.track import DetectedTrack
from sparse_tracking.tracking.multi.trajectory import Trajectory
from sparse_tracking.tracking.recognition.verdict import VehicleClass

BOX, SETTINGS = Box(100, 100, 40, 30), ManagerSettings()


def frame_at(number):
    return BufferedFrame(number, 0, np.empty((480, 640), np.uint8), number / 30)


def detector_pass(number, source=NETWORK, interval=1 / 30):
    return DetectionSet(source, frame_at(number), [], interval, 0.45, Vocabulary({}))


def detect(life, number, score):
    match = Match(Detection(BOX, score), first_seen(BOX, SETTINGS))
    NETWORK.hit(life, detector_pass(number), match)


def at(x, score=0.9, w=40):
    return Detection(BOX._replace(x=x, w=w), score)


def test_the_manual_shows_every_transition():
    page = (Path(__file__).parents[2] / "docs" / "detection.md").read_text()
    rows = set(re.findall(r"^\| `(\w+)` \| ([\w ]+) \| `(\w+)` \|", page, re.MULTILINE))
    assert rows == {(a.value, event.value, b.value) for (a, event), b in TRANSITIONS.items()}


def test_a_lifecycle_runs_through_its_statuses_in_seconds():
    life, changes = Lifecycle(BOX, 0.0), {}
    for number in range(240):
        if number < 30:
            detect(life, number, 0.5)
        if life.is_confirmed(SETTINGS):
            life.transition(Trigger.CONFIRMED)
        life.review(number / 30, SETTINGS, held=number < 30, inside=1.0, at_edge=False)
        changes.setdefault(life.status, number / 30)
    assert list(changes) == list(Status)
    assert list(changes.values()) == pytest.approx([0, 0.07, 1, 2, 6], abs=0.05)


def test_only_a_source_that_has_detected_a_track_can_miss_it():
    life = Lifecycle(BOX, 0.0)
    detect(life, 0, 0.9)
    for number in range(100):
        life.note_miss(detector_pass(number, MOTION))
    assert life.exists
    life.note_miss(detector_pass(30, interval=1.0))
    assert not life.exists


def test_confident_boxes_choose_first_and_weak_ones_only_continue():
    places = [Prediction(BOX, 0.0, True), Prediction(BOX._replace(x=300), 0.0, True)]
    found = [at(112), at(500), at(100, 0.2), at(302, 0.2), at(700, 0.2)]
    matches = association.match_objects(places, found, SETTINGS, 0.45)
    assert (matches.pairs, matches.unmatched) == ({0: 0, 1: 3}, [1])


@pytest.mark.parametrize(("sigma", "pairs"), [(1.0, {}), (30.0, {0: 0})])
def test_a_track_whose_place_is_unsure_reaches_further(sigma, pairs):
    places = [Prediction(BOX, sigma, True)]
    assert association.match_objects(places, [at(145)], SETTINGS, 0.45).pairs == pairs


def test_blobs_may_merge_split_or_be_pieces():
    two = [Prediction(BOX, 0.0, True), Prediction(BOX._replace(x=145), 0.0, True)]
    assert association.match_blobs(two, [at(100, w=85)], SETTINGS).merged == {0, 1}
    pieces = association.match_blobs(two[:1], [at(100, w=17), at(124, w=16)], SETTINGS)
    assert (pieces.split, pieces.unmatched) == (set(), [])
    apart = [Detection(Box(100, 100, 20, 14), 1), Detection(Box(122, 118, 18, 12), 1)]
    parted = association.match_blobs(two[:1], apart, SETTINGS)
    assert (parted.split, parted.unmatched) == ({0}, [1])


def test_a_late_measurement_gives_what_it_would_have_on_time():
    prompt, late = (Trajectory(frame_at(0), BOX, SETTINGS) for _ in range(2))
    for number in range(1, 20):
        for trajectory in (prompt, late):
            trajectory.extend(frame_at(number), 16)
            trajectory.measure(number, Kind.TRACKER, BOX._replace(x=100 + 2 * number))
            trajectory.at(number)
        if number == 6:
            prompt.measure(6, Kind.DETECTION, BOX._replace(x=120))
    before = late.at(19).box
    late.measure(6, Kind.DETECTION, BOX._replace(x=120))
    assert late.at(19).box == pytest.approx(prompt.at(19).box)
    assert late.at(19).box.x > before.x + 2


def test_the_scheduler_serves_users_always_and_the_rest_by_urgency():
    scheduler, needs, served = Scheduler(), {"slack": 1.0, "user": math.inf, "tense": 2.0}, []
    scheduler.open(30.0, 1 / 29, None)
    for job in scheduler.serve(list(needs), needs.get):
        served.append(job)
        del needs[job]
    assert list(needs) == ["slack"]
    assert served == ["user", "tense"]


def test_time_stands_still_while_a_picture_repeats_and_then_catches_up():
    history, pictures = FrameBuffer(), [np.full((8, 8), n // 3, np.uint8) for n in range(7)]
    times = [history.add(picture, n * 10**8, 9).time for n, picture in enumerate(pictures)]
    assert times == pytest.approx([0, 0, 0, 0.3, 0.3, 0.3, 0.6])


def voted(*labels, vocabulary=None):
    votes, vocabulary = LabelFusion(), vocabulary or Vocabulary({})
    for label in labels:
        votes.add(Detection(BOX, 0.8, label=label), vocabulary)
    return votes


def by_gallery(**odds):
    odds["unknown"] = 1 - sum(odds.values())
    best = max(odds, key=odds.get)
    return VehicleClass(best, odds[best], tuple(odds), tuple(odds.values()))


def test_labels_add_up_to_honest_probabilities():
    once, often, torn = (
        voted(*labels).verdict(VehicleClass())
        for labels in (["car"], ["car"] * 30, ["car", "car", "bus", "car", "bus"] * 6)
    )
    assert once.probability < 0.9 < often.probability < 1
    assert torn.probability < 0.6
    assert sum(torn.probabilities) == pytest.approx(1)
    assert torn.labels[torn.probabilities.index(torn.probability)] == torn.label
    assert len(voted(*map(str, range(500))).verdict(VehicleClass()).labels) < 10


def test_a_label_is_trusted_as_far_as_its_own_detector_sticks_to_it():
    wavering = Vocabulary({})
    voted(*["car", "car", "truck"] * 100, vocabulary=wavering)
    doubted, sure = (voted(*["truck"] * 30, vocabulary=v) for v in (wavering, None))
    assert doubted.verdict(VehicleClass()).probability < 0.7
    assert sure.verdict(VehicleClass()).probability > 0.9


def test_all_tracks_spell_a_class_as_it_first_came():
    vocabulary = Vocabulary({})
    named = [voted(label, vocabulary=vocabulary) for label in ("Car", "car", "CAR")]
    assert {votes.verdict(VehicleClass()).label for votes in named} == {"Car"}


@pytest.mark.parametrize(
    ("odds", "named"),
    [({"forklift": 0.8}, "forklift"), ({"forklift": 0.3}, "truck"), ({"Bus": 0.999}, "Bus")],
)
def test_the_gallery_names_what_it_recognises_and_the_network_the_rest(odds, named):
    gallery = by_gallery(**odds)
    fused = voted(*["truck"] * 9).verdict(gallery, enrolled=True)
    assert fused.label == named and fused.probability == max(fused.probabilities)
    assert set(fused.labels) == {*odds, "truck", "unknown"} and fused.labels[-1] == "unknown"
    assert sum(fused.probabilities) == pytest.approx(1)
    assert voted().verdict(gallery) == gallery


def test_a_gallery_of_kinds_that_agrees_adds_certainty_and_one_that_differs_takes_some():
    votes = voted("car", "car", "truck", "car")
    alone = votes.verdict(VehicleClass())
    agreed, differed = (votes.verdict(by_gallery(car=p, truck=0.95 - p)) for p in (0.6, 0.2))
    assert agreed.label == differed.label == "car"
    assert differed.probability < alone.probability < agreed.probability
    assert voted(*["person"] * 9).verdict(by_gallery(car=0.9, truck=0.1)).label == "person"


boxes = st.builds(Box, *[st.floats(-20, 90)] * 2, *[st.floats(0, 60)] * 2)
detections = st.builds(
    Detection, boxes, st.floats(0, 1), st.sampled_from([0, 0, 0, 1]), st.sampled_from(["", "car"])
)
bursts = st.tuples(
    st.lists(detections, max_size=5),
    st.sampled_from(["", "network"]),
    st.integers(0, 9),
    st.integers(1, 7),
)
SCENERY = np.random.default_rng(0).integers(0, 250, (12, 12), np.uint8).repeat(8, 0).repeat(8, 1)


@settings(max_examples=15)
@given(st.lists(bursts, min_size=2, max_size=6))
def test_ids_never_repeat_and_no_two_tracks_hold_one_target_for_long(messages):
    manager, frames = TrackManager(Tracker, ManagerSettings(max_tracks=6, step_rate=20.0)), []
    for found, source, delay, length in [*messages, (None, "", 0, 30)]:
        for _ in range(length):
            number = len(frames)
            if found is not None:
                manager.add_detections((number - delay + 1) * 10**8, found, source)
            frames.append(manager.update(SCENERY + np.uint8(number % 2), (number + 1) * 10**8))
    ended = set()
    for before, tracks in itertools.pairwise(frames):
        ids = [track.id for track in tracks]
        assert len(set(ids)) == len(ids) <= 6
        assert not ended & set(ids)
        assert np.isfinite([(*t.result.box, t.result.confidence) for t in tracks]).all()
        ended |= {track.id for track in before} - set(ids)
    held = [track.result.box for track in frames[-1] if track.result.state == "tracking"]
    assert all(overlap(a, b) < 0.7 for a, b in itertools.combinations(held, 2))


def test_memory_is_bounded_whatever_the_detections():
    manager = TrackManager(Tracker, ManagerSettings(max_tracks=4, history=5, step_rate=0.0))
    random = np.random.default_rng(0)
    for number in range(20):
        for source, ahead in (("", 0), ("network", 0), ("network", 10**15)):
            flood = random.uniform((0, 0, 3, 3), (90, 90, 6, 6), (150, 4))
            found = [Detection(Box(*box), 0.9, label=str(box[0])) for box in flood]
            manager.add_detections(number * 10**8 + ahead, found, source)
        manager.update(SCENERY + np.uint8(number % 2), number * 10**8)
    gc.collect()
    kinds = [type(thing) for thing in gc.get_objects()]
    assert kinds.count(DetectedTrack) <= 4 + MOST_USED
    assert kinds.count(Estimate) <= 7 * (4 + MOST_USED)
    assert kinds.count(BufferedFrame) <= 2 * (4 + MOST_USED)
