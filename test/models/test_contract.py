"""What every model promises, through the public `Tracker`."""

import copy

import cv2
import jax
import numpy as np
import pytest
from footage import clip

from sparse_tracking import InputError, Tracker
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.sparse.models.registry import MODEL_NAMES
from sparse_tracking.tracking.recognition.building import build_gallery

FRAMES, BOXES = clip(24)
HEIGHT, WIDTH = FRAMES[0].shape


@pytest.fixture(params=MODEL_NAMES)
def model(request):
    return request.param


def follow(tracker, frames, box=BOXES[0]):
    """Return the result of every frame, each checked for what must always hold."""
    results = [tracker.init(frames[0], box), *map(tracker.update, frames[1:])]
    for result in results:
        assert np.isfinite([*result.box, *result.corners.ravel(), *result.velocity]).all()
        assert min(result.box[2:]) > 0
        assert 0 <= result.confidence <= 1
        assert 0 <= result.occluded_share <= 1
    return results


def boxes_of(results):
    return np.array([result.box for result in results])


def test_there_are_six_models():
    assert MODEL_NAMES == ("guided", "l1", "ps_l1", "msam", "elgs", "kpca")


def test_follows_a_moving_target(model):
    results = follow(Tracker(model), FRAMES)
    assert {result.state for result in results} == {"tracking"}
    assert overlap(boxes_of(results), BOXES).min() > 0.75
    assert max(result.occluded_share for result in results) < 0.2


def test_follows_a_growing_target(model):
    zooms, (x, y, w, h) = 1.01 ** np.arange(40), BOXES[0]
    centre = (x + w / 2 - 0.5, y + h / 2 - 0.5)
    frames = [
        cv2.warpAffine(FRAMES[0], cv2.getRotationMatrix2D(centre, 0, zoom), (WIDTH, HEIGHT))
        for zoom in zooms
    ]
    size = follow(Tracker(model), frames)[-1].box.size
    assert size == pytest.approx(zooms[-1] * np.sqrt(w * h), rel=0.15)


def test_the_paper_preset_tracks(model):
    if model == "guided":
        with pytest.raises(InputError, match="has no paper"):
            Tracker(model, settings={"preset": "paper"})
        return
    results = follow(Tracker(model, settings={"preset": "paper"}), FRAMES[:10])
    assert overlap(boxes_of(results), BOXES[:10]).mean() > 0.6


def test_the_seed_alone_decides_the_result(model):
    first = follow(Tracker(model, seed=3), FRAMES[:8])
    assert follow(Tracker(model, seed=3), FRAMES[:8]) == first
    assert follow(Tracker(model, seed=2**32 - 1), FRAMES[:8]) != first


def test_init_forgets_the_earlier_target(model):
    used = Tracker(model)
    follow(used, [frame.T for frame in FRAMES[:6]], (5, 5, 15, 50))
    assert follow(used, FRAMES[:8]) == follow(Tracker(model), FRAMES[:8])


def test_trackers_share_no_state(model):
    tracker = Tracker(model)
    expected = follow(tracker, FRAMES[:6])
    follow(tracker, FRAMES[:3])
    snapshot = copy.copy(tracker)
    tracker.update(FRAMES[9])
    follow(Tracker(model), FRAMES[::-5])
    assert [snapshot.update(frame) for frame in FRAMES[3:6]] == expected[3:]


@pytest.fixture(scope="module")
def compilations():
    """A list that grows whenever JAX traces, lowers or compiles."""
    events = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event) if "/compile/" in event else None
    )
    jax.jit(lambda x: x + 1)(1.0)
    assert events
    return events


def test_no_target_size_or_image_type_compiles_again(model, compilations):
    tracker = Tracker(model)
    tracker.init(FRAMES[0], BOXES[0])
    tracker.explain(FRAMES[0])  # Only reports use it, so it may compile on first use.
    before = len(compilations)
    large = cv2.cvtColor(cv2.resize(FRAMES[0], (641, 479)), cv2.COLOR_GRAY2BGR)
    for frame in (FRAMES[0], FRAMES[0].astype(np.uint16), FRAMES[0].astype(float), large):
        for size in ((20, 25), (25, 20), (10, 40), (40, 10)):
            follow(tracker, [frame, frame, 0 * frame, frame], (30, 40, *size))
            tracker.resume(frame, BOXES[0])
            tracker.explain(frame)
    Tracker(model, seed=1)
    assert len(compilations) == before


@pytest.mark.parametrize("level", [0, 255, np.nan])
def test_flat_frames_are_not_the_target_and_teach_nothing(model, level):
    tracker = Tracker(model)
    flat = np.full((HEIGHT, WIDTH), level, np.float32)
    results = follow(tracker, [*FRAMES[:6], flat, flat, flat, *FRAMES[9:14]])
    assert all(result.state != "tracking" and result.confidence < 0.1 for result in results[6:9])
    assert results[-1].state == "tracking"
    assert overlap(results[-1].box, BOXES[13]) > 0.7


def test_a_start_on_a_flat_frame_stays_in_place(model):
    results = follow(Tracker(model), [np.full((HEIGHT, WIDTH), 7, np.uint8)] * 5)
    assert results[-1].state != "tracking"
    np.testing.assert_allclose(results[-1].box, BOXES[0])


def test_a_covered_target_is_unseen_and_then_found_again(model):
    frames = [frame.copy() for frame in FRAMES]
    cover = cv2.GaussianBlur(np.random.default_rng(1).uniform(0, 255, (60, 90)), (0, 0), 1.5)
    for frame in frames[12:17]:
        frame[20:80, 30:120] = cover
    results = follow(Tracker(model), frames)
    assert all(result.state == "coasting" for result in results[12:17])
    assert results[-1].state == "tracking"
    assert overlap(results[-1].box, BOXES[-1]) > 0.7


@pytest.mark.parametrize(
    "box",
    [
        (-10, -8, 28, 20),
        (WIDTH - 0.5, HEIGHT - 0.5, 28, 20),
        (0, 0, WIDTH, HEIGHT),
        (-WIDTH, -HEIGHT, 4 * WIDTH, 4 * HEIGHT),
        (40, 45, 1, 1),
        (40, 45, 0.001, 0.001),
        (0, 50, WIDTH, 1),
    ],
)
def test_boxes_at_the_border_and_of_extreme_size_stay_near_the_frame(model, box):
    last = follow(Tracker(model), FRAMES[:6], box)[-1].box
    assert -WIDTH < last.centre[0] < 2 * WIDTH
    assert -HEIGHT < last.centre[1] < 2 * HEIGHT
    assert last.size <= 4 * WIDTH


def test_a_target_is_followed_to_the_border_and_given_up_beyond_it(model):
    frames, boxes = clip(30, (96, 128))
    results = follow(Tracker(model), [frame[:, :80] for frame in frames])
    assert overlap(results[11].box, boxes[11]) > 0.7
    assert results[-1].state != "tracking"


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.astype(np.uint16) * 257,
        lambda frame: frame.astype(np.uint16) + 60_000,
        lambda frame: frame / 255,
    ],
    ids=["full_range", "narrow_band", "unit_floats"],
)
def test_depth_gain_and_offset_change_nothing(model, convert):
    expected = boxes_of(follow(Tracker(model), FRAMES[:10]))
    found = boxes_of(follow(Tracker(model), [convert(frame) for frame in FRAMES[:10]]))
    assert overlap(found, expected).min() > 0.9


def test_explains_the_target_with_pictures_of_one_shape(model):
    tracker = Tracker(model)
    follow(tracker, FRAMES[:4])
    templates, patch, reconstruction, occlusion, *numbers = tracker.explain(FRAMES[3])
    coefficients, trivial, particles, weights = numbers
    assert coefficients.shape == (len(templates),) and coefficients.min() >= 0 < coefficients.sum()
    assert np.isfinite(trivial).all() and weights.sum() == pytest.approx(1, abs=1e-3)
    centre = tracker._state.result.box.centre
    assert weights @ particles.mean(axis=1) == pytest.approx(centre, abs=3)
    assert templates.shape[1:] == patch.shape == reconstruction.shape == occlusion.shape
    # `guided` reconstructs orientations, which are drawn as strokes.
    likeness = np.corrcoef(patch.ravel(), reconstruction.ravel())[0, 1]
    assert reconstruction.any() if model == "guided" else likeness > 0.7
    assert 0 <= occlusion.min() <= occlusion.mean() < 0.2


def test_a_gallery_names_the_target(model):
    crops = [
        f[y : y + h, x : x + w] for f, (x, y, w, h) in zip(FRAMES, BOXES.astype(int), strict=True)
    ]
    gallery = build_gallery({"other": [crop[::-1] for crop in crops[:6]], "target": crops[:6]})
    result = follow(Tracker(model, gallery=gallery), FRAMES)[-1]
    assert result.vehicle_class.label == "target"
    assert overlap(result.box, BOXES[-1]) > 0.7
