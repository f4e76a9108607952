"""The parts of the default model."""

import jax
import numpy as np
import pytest
from yard import box_of, picture

from sparse_tracking import Box, Tracker
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.sparse.models.guided import correlation, dictionary, proposal, window
from sparse_tracking.sparse.models.guided.motion import independent_motion

BUS = ("bus", 120, 90)
BOX = box_of(*BUS)
EXTENT = window.extent_of(BOX, 2.5)
CENTRE = np.zeros(4, np.float32)


def cut(frame):
    return window.cut_window(frame, BOX, EXTENT)


@jax.jit
def error_of(grey, pose):
    templates = dictionary.prepare(dictionary.cut_templates(grey, EXTENT, CENTRE))
    return dictionary.code(templates, dictionary.describe(grey, EXTENT, pose)).error


@pytest.mark.parametrize("axis", range(4), ids=["x", "y", "size", "proportions"])
@pytest.mark.parametrize("offset", [-0.05, 0.05])
def test_a_particles_code_says_how_far_off_it_is(axis, offset):
    pose = np.eye(4, dtype=np.float32)[axis] * offset
    error = np.asarray(error_of(cut(picture(0, BUS)).grey, pose))
    assert 0.5 < error[axis] / offset < 1.2
    assert np.abs(np.delete(error, axis)).max() < 0.01


def test_the_filter_peaks_where_the_features_moved_and_is_confined_to_the_box():
    features = np.random.default_rng(0).standard_normal((5, 32, 32), np.float32)
    trained = correlation.train(correlation.spectrum_of(features), np.float32([10, 6]))
    moved = correlation.spectrum_of(np.roll(features, (2, -3), (1, 2)))
    response = np.asarray(correlation.respond(correlation.correlate(trained, moved)))
    assert np.unravel_index(response.argmax(), response.shape) == (32 + 4, 32 - 6)
    weights = np.abs(np.fft.irfft2(trained))
    assert weights[:, 12:20, 10:22].sum() == pytest.approx(weights.sum(), rel=1e-3)


def test_motion_marks_the_target_and_not_a_background_that_pans():
    frames = picture(0, BUS, warmth=0.3), picture(1, BUS, view=(3, 1), warmth=0.3)
    before, now = (proposal.halve(cut(frame))[0] for frame in frames)
    moving = np.asarray(jax.jit(independent_motion)(before, now, EXTENT / 2))
    row, column = np.unravel_index(moving.argmax(), moving.shape)
    assert (np.abs(np.subtract([column, row], (window.CELLS - 1) / 2)) < EXTENT / 8 + 1).all()


def test_the_trivial_coefficients_show_which_side_is_hidden():
    tracker = Tracker()
    tracker.init(picture(0, BUS), BOX)
    for index in range(1, 8):
        tracker.update(picture(index, BUS))
    frame = picture(8, BUS)
    frame[:, 128:] = picture(8, ground=1)[:, 128:]
    result = tracker.update(frame)
    assert result.state == "tracking" and 0.1 < result.occluded_share < 0.6
    left, _, right = np.array_split(tracker.explain(frame).occlusion, 3, axis=1)
    assert right.mean() > 0.25 > 2 * left.mean()


def test_the_box_follows_a_change_of_proportions():
    tracker, still = Tracker(), picture(0, BUS)
    tracker.init(still, BOX)
    for stretch in np.geomspace(1, 1.5, 50):
        columns = np.rint(119.5 + (np.arange(240) - 119.5) / stretch).astype(int)
        result = tracker.update(still[:, columns])
    assert overlap(result.box, Box.around(120, 90, 1.5 * BOX.w, BOX.h)) > 0.8
