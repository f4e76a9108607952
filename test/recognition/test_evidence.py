import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparse_tracking import Box, Tracker
from sparse_tracking.scene.world import demo_scene
from sparse_tracking.tracking.recognition.building import build_gallery
from sparse_tracking.tracking.recognition.classifier import Reading
from sparse_tracking.tracking.recognition.evidence import accumulate, no_evidence
from sparse_tracking.tracking.recognition.recogniser import (
    Recogniser,
    RecognitionSettings,
    Sighting,
)
from sparse_tracking.tracking.recognition.validation import calibrate


def after(readings, decay=0.99, correlation=0.3):
    evidence = no_evidence(("a", "b"))
    for first, strangeness in readings:
        reading = Reading(np.array([first, 1 - first]), strangeness)
        evidence = accumulate(evidence, reading, 1.0, decay, correlation)
    return evidence.verdict


def verdict_of(recogniser, seen, scores=None):
    evidence = recogniser.start()
    for image, box in seen:
        (evidence,) = recogniser.observe(image, [Sighting(evidence, box, 1, scores)])
    return evidence.verdict


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0)), max_size=30), st.floats(0, 1))
def test_the_verdict_is_the_mode_of_a_distribution(readings, correlation):
    verdict = after(readings, correlation=correlation)
    assert verdict.labels == ("a", "b", "unknown")
    assert min(verdict.probabilities) >= 0
    assert sum(verdict.probabilities) == pytest.approx(1)
    assert verdict.probability == max(verdict.probabilities)
    assert verdict.probability == verdict.probabilities[verdict.labels.index(verdict.label)]


def test_repeating_a_doubtful_view_never_makes_it_certain():
    one, ten, many = (after([(0.6, 0.2)] * count).probability for count in (1, 10, 3000))
    assert one == pytest.approx(0.6, abs=0.02)
    assert one < ten < many < 0.8


def test_without_tempering_it_is_the_papers_product():
    verdict = after([(0.6, 0.0), (0.7, 0.0), (0.4, 0.0)], decay=1.0, correlation=0.0)
    assert verdict.probability == pytest.approx(0.168 / (0.168 + 0.072), abs=0.02)


def test_one_bad_frame_neither_bans_a_class_nor_makes_the_target_unknown():
    assert after([(0.0, 0.2)] + [(0.9, 0.2)] * 4).label == "a"
    assert after([(0.9, 0.2)] * 4 + [(0.0, np.inf)]).probability > 0.9


def test_a_recognised_target_keeps_its_class_through_a_turn_but_not_for_ever():
    recognised, strange = [(0.9, 0.5)] * 5, [(0.3, 2.0)]
    assert after(strange * 20).label == "unknown"
    assert after(recognised + strange * 20).label == "a"
    assert after(recognised + strange * 100).label == "unknown"


def test_old_views_fade():
    assert after([(0.9, 0.2)] * 5000 + [(0.1, 0.2)] * 100).label == "b"


def test_a_vehicle_left_out_of_the_gallery_is_unknown(crops, sightings):
    gallery = build_gallery({label: crops[label] for label in ("car", "truck", "bus")})
    recogniser = Recogniser(gallery, RecognitionSettings(interval=1), "cpu")
    found = {label: verdict_of(recogniser, seen).label for label, seen in sightings.items()}
    assert found == {"car": "car", "truck": "truck", "bus": "bus", "van": "unknown"}
    ground = [(sightings["car"][0][0], Box(20, 20, 60, 30))]
    assert verdict_of(recogniser, ground).label == "unknown"
    tolerant = Recogniser(gallery, RecognitionSettings(tolerance=100), "cpu")
    assert verdict_of(tolerant, sightings["van"]).label in gallery.labels


def test_the_interval_and_blank_frames_and_a_models_own_scores(gallery, sightings):
    recogniser = Recogniser(gallery, RecognitionSettings(interval=3, simultaneous=True), "cpu")
    car, bus = sightings["car"][0], sightings["bus"][0]
    blank = (np.zeros((512, 640), np.uint16), car[1])
    assert verdict_of(recogniser, [blank, car, bus, bus]) == verdict_of(recogniser, [car])
    assert verdict_of(recogniser, [car, car, car, bus]) != verdict_of(recogniser, [car])
    assert verdict_of(recogniser, [car], np.array([0, 0, 0.1, 0.9], "f")).label == "van"


@pytest.fixture(scope="module")
def van():
    scene = demo_scene()
    box = next(truth.box for truth in scene.truth(150) if truth.label == "van")
    return [scene.image(index) for index in range(150, 163)], box


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        *((model, {}) for model in ("guided", "l1", "ps_l1", "msam", "elgs", "kpca")),
        ("guided", {"recognition.classifier": "ppca"}),
        ("l1", {"recognition.simultaneous": True}),
    ],
)
def test_every_model_publishes_the_class(gallery, van, model, settings):
    frames, box = van
    tracker = Tracker(model, gallery=gallery, settings=settings)
    tracker.init(frames[0], box)
    results = [tracker.update(frame) for frame in frames[1:]]
    assert results[-1].vehicle_class.label == "van"


def test_unseen_frames_add_no_evidence_and_no_gallery_gives_no_class(gallery, van):
    frames, box = van
    assert Tracker().init(frames[0], box).vehicle_class.label == ""
    tracker = Tracker(gallery=gallery)
    first = tracker.init(frames[0], box).vehicle_class
    empty_road = demo_scene().image(0)
    for _ in range(9):
        result = tracker.update(empty_road)
        assert result.state != "tracking"
        assert result.vehicle_class == first


def test_where_mistakes_last_a_track_is_no_surer_than_its_views_and_their_record():
    def ends_at(trust):
        evidence = no_evidence(("a", "b"))
        for _ in range(100):
            reading = Reading(np.array([0.7, 0.3]), 0.2, trust)
            evidence = accumulate(evidence, reading, 1.0, 0.99, 0.3, mistakes_last=True)
        return evidence.verdict.probability

    assert after([(0.7, 0.2)] * 100).probability > 0.9
    assert ends_at(1.0) == pytest.approx(0.7, abs=0.01)
    assert 0.5 < ends_at(0.3) < 0.58


def test_an_answer_that_collects_other_classes_pictures_is_trusted_less():
    classes = np.repeat(np.arange(3, dtype=np.int32), 60)
    answers = np.where(np.arange(180) % 3 == 0, 2, classes)
    calibration = calibrate(np.eye(3, dtype="f")[answers], classes)
    claimed = calibration.probabilities(np.eye(3, dtype="f")[2])
    trusted = claimed ** calibration.trust[2]
    assert claimed[2] > 0.63
    assert trusted[2] / trusted.sum() == pytest.approx(60 / 100, abs=0.01)
    assert calibration.trust[0] == calibration.trust[1] == 1
