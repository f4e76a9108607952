"""Template sets, and what `l1`, `ps_l1` and `elgs` do with them."""

import copy
import dataclasses

import jax
import numpy as np
import pytest
import scipy.optimize
from footage import clip

from sparse_tracking import Tracker
from sparse_tracking.imaging.boxes import Box, overlap
from sparse_tracking.sparse.models import l1
from sparse_tracking.sparse.models.elgs import spatial_scores
from sparse_tracking.sparse.models.protocol import StaticTemplates
from sparse_tracking.sparse.models.ps_l1 import fuse
from sparse_tracking.sparse.models.templates import Templates, code_over_candidates, renew

FRAMES, BOXES = clip(12)
renewed = jax.jit(renew)


@pytest.mark.parametrize(
    ("replace", "anchors", "slot"), [(False, 0, None), (True, 0, 0), (True, 1, 3), (True, 5, None)]
)
def test_algorithm_1_replaces_the_lightest_template_that_is_no_anchor(replace, anchors, slot):
    patches, patch = np.eye(5, dtype=np.float32), np.full(5, 5**-0.5, np.float32)
    weights, code = np.float32([0.1, 0.15, 0.25, 0.2, 0.3]), np.float32([0, 0.5, 0.1, 0, 0])
    found = renewed(Templates(patches.copy(), weights), patch, code, replace, anchors)
    weights = weights * np.exp(code)
    if slot is not None:
        patches[slot], weights[slot] = patch, np.median(weights)
    np.testing.assert_array_equal(found.patches, patches)
    np.testing.assert_allclose(found.weights, weights / weights.sum(), atol=1e-6)


def test_no_template_comes_to_outweigh_the_rest():
    templates = Templates(np.eye(5, dtype=np.float32), np.full(5, 0.2, np.float32))
    for _ in range(200):
        templates = renewed(
            templates, np.zeros(5, np.float32), np.float32([9, 1, 0, 0, 0]), False, 0
        )
    weights = np.asarray(templates.weights)
    assert weights.sum() == pytest.approx(1, abs=1e-4)
    assert 0 < weights.min() < weights.max() <= 0.3 + 1e-6


def test_ps_l1_weights_are_equations_4_to_7():
    rows = 1 + np.random.default_rng(0).normal(size=(15, 20))
    rows = (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)
    templates, candidates = rows[:3], rows[3:].T
    expected = np.zeros(12)
    for template in templates:
        # Completing the square turns the lasso into non-negative least squares.
        shift = candidates @ np.linalg.solve(candidates.T @ candidates, np.full(12, 0.1 / 2))
        code, _ = scipy.optimize.nnls(candidates, template - shift)
        expected += np.exp(-5 * np.sum((candidates @ code - template) ** 2)) * code
    chosen, codes, errors = jax.jit(code_over_candidates, static_argnums=(2, 3, 4))(
        templates, candidates, 99, 0.1, 300
    )
    weights = jax.jit(fuse)(codes, errors, 5.0)
    np.testing.assert_allclose(weights, expected[np.asarray(chosen)] / expected.sum(), atol=1e-4)


def test_elgs_prefers_near_particles_that_need_no_background():
    codes = np.float32([[0.5, 0.5, 0.5, 0.0], [0.3, 0.3, 0.3, 0.1], [0.0, 0.0, 0.6, 0.5]])
    scores = jax.jit(spatial_scores, static_argnums=1)(codes, 2, np.float32([0, 1, 0, 9]))
    np.testing.assert_allclose(scores, [0.8, 0.8 / np.e, 0.2, -0.4], rtol=1e-5)
    lenient = jax.jit(spatial_scores, static_argnums=1)(codes, 2, np.zeros(4, np.float32), 0.5)
    np.testing.assert_allclose(lenient, [0.8, 0.8, 0.5, -0.15], rtol=1e-5)


def test_elgs_tracks_without_rejecting_outliers():
    tracker = Tracker("elgs", settings={"elgs.reject_outliers": False})
    tracker.init(FRAMES[0], BOXES[0])
    assert overlap([tracker.update(frame).box for frame in FRAMES[1:]], BOXES[1:]).min() > 0.7


@pytest.mark.parametrize("model", ["l1", "ps_l1", "elgs"])
def test_a_target_that_leaps_half_its_size_is_found_at_once(model):
    tracker = Tracker(model)
    tracker.init(FRAMES[0], BOXES[0])
    for leap in ((12, 0), (0, -12), (-9, 9)):
        result = copy.copy(tracker).update(np.roll(FRAMES[0], leap, axis=(1, 0)))
        assert overlap(result.box, BOXES[0] + (*leap, 0, 0)) > 0.8


def test_a_passing_occluder_becomes_no_template():
    covered = FRAMES[0].copy()
    covered[40:60, 36:46] = 0
    model = l1.L1(l1.L1Settings(), "cpu", None)
    first = model.init(FRAMES[0], Box(*BOXES[0]), 0)
    state, seen = model.step(first, covered)
    assert seen.match < model.settings.similarity
    before, after = (model.explain(one, FRAMES[0]).templates for one in (first, state))
    np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize(
    ("size", "shape"),
    [((20, 25), (15, 12)), ((25, 20), (12, 15)), ((10, 40), (18, 10)), ((40, 10), (10, 18))],
)
def test_l1_template_shape_follows_the_first_box(size, shape):
    tracker = Tracker("l1")
    tracker.init(FRAMES[0], (30, 40, *size))
    assert tracker.explain(FRAMES[0]).templates.shape == (10, *shape)


@pytest.fixture(scope="module")
def apg():
    """L1-APG that learns from every frame that it may, with a gallery of two classes."""
    crop = FRAMES[0][40:60, 30:58].astype(np.float32)
    static = StaticTemplates(np.array([crop[::-1], crop[:, ::-1], crop]), np.int32([0, 0, 1]))
    settings = dataclasses.replace(
        l1.L1Settings(), trivial_ridge=5.0, occlusion_limit=0.15, similarity=1.0
    )
    return l1.L1(settings, "cpu", static)


def test_l1_apg_learns_nothing_while_occluded(apg):
    first = apg.init(FRAMES[0], Box(*BOXES[0]), 0)
    covered = FRAMES[1].copy()
    covered[40:60, 36:46] = 0
    hidden, seen = apg.step(first, covered)
    clear, unhidden = apg.step(first, FRAMES[1])
    assert unhidden.occluded_share < 0.15 < seen.occluded_share
    assert seen.match < unhidden.match - 0.1
    assert hidden.belief.memory.occluded
    assert not apg.step(hidden, FRAMES[2])[0].belief.memory.occluded
    before = apg.explain(first, FRAMES[0]).templates
    assert np.array_equal(apg.explain(hidden, covered).templates, before)
    assert not np.array_equal(apg.explain(clear, FRAMES[1]).templates, before)


def test_l1_scores_the_classes_as_it_tracks_and_bans_none(apg):
    state = apg.init(FRAMES[0], Box(*BOXES[0]), 0)
    for frame in FRAMES[1:5]:
        state, seen = apg.step(state, frame)
        assert seen.class_scores.sum() == pytest.approx(1)
        assert 0 < seen.class_scores[0] < seen.class_scores[1] / 2
