"""Warps, motion and resampling."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.sparse.models.parts import particles, patches, warps, windows
from sparse_tracking.sparse.models.parts.particles import FilterSettings


def test_an_upright_pose_keeps_its_box():
    box = Box(3.0, -2.0, 40.0, 10.0)
    np.testing.assert_allclose(warps.box_of(warps.pose_of(box)), box)
    np.testing.assert_allclose(warps.corners_of(warps.pose_of(box)), box.corners)


def test_a_quarter_turn_moves_the_corners_clockwise():
    box = Box(0.0, 0.0, 10.0, 10.0)
    turned = warps.pose_of(box) + np.array([0, 0, 0, 0, np.pi / 2, 0])
    np.testing.assert_allclose(warps.corners_of(turned), np.roll(box.corners, -1, 0), atol=1e-9)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_patch_spans_the_corners_of_its_pose(axis):
    pose, zoom = np.array([5, -3, np.log(20), 0.2, 0.4, 0.1]), np.float32([2, 3])
    ramp = (np.indices((192, 192), np.float32)[1 - axis] + 0.5 - 96) / zoom[axis]
    # Over twice the box, the centres of a 2x2 patch's pixels are the box's corners.
    window = warps.SearchWindow(ramp, zoom, warps.make_grid((2, 2), 2.0))
    patch = np.asarray(jax.jit(warps.cut)(window, np.float32(pose)[:, None]))[[0, 1, 3, 2], 0]
    np.testing.assert_allclose(patch, warps.corners_of(pose)[:, axis], atol=0.5 / zoom[axis])


def test_perturbations_start_in_place_and_cancel():
    offsets = warps.perturbations(9, 0.05)
    assert offsets.shape == (6, 9)
    assert not offsets[:, 0].any()
    assert offsets[:4, 1:].all()
    np.testing.assert_allclose(offsets.sum(axis=1), 0, atol=1e-7)


def test_velocity_is_the_mean_of_the_last_three_displacements():
    places = ()
    for x in (0, 100, 101, 103, 109):
        places = particles.remember_place(places, np.array([x, -x, x, 0, 0, 0], float))
    assert particles.predict(places, 1.0).tolist() == [112, -112, 109, 0, 0, 0]
    assert particles.predict(places[-1:], 1.0).tolist() == places[-1].tolist()


@given(st.lists(st.integers(0, 50), min_size=12, max_size=12).filter(any), st.floats(0.01, 0.99))
def test_resampling_copies_each_particle_in_proportion(shares, offset):
    weights = np.float32(shares) / np.float32(sum(shares))
    copies = np.bincount(jax.jit(particles.resample)(weights, offset), minlength=12)
    assert len(copies) == 12
    assert np.abs(copies - 12 * weights).max() < 1


def test_draws_have_the_deviations_asked_for_and_differ_by_seed_and_frame():
    noise, draw = np.float32([4, 3, 0.1, 0.2, 0.01, 0]), jax.jit(particles.draw, static_argnums=2)
    places = {particles.table_place(seed, frame) for seed in range(4) for frame in range(10)}
    assert len(places) == 40
    normal = FilterSettings(spread="normal")
    first_rounds = np.hstack([draw(place, noise, normal)[0] for place in places])
    np.testing.assert_allclose(first_rounds[:6].std(axis=1), noise, rtol=0.05)
    np.testing.assert_allclose(
        np.percentile(first_rounds[6], [10, 50, 90]), [0.1, 0.5, 0.9], atol=0.03
    )


@pytest.mark.parametrize("place", [0, 1234])
def test_an_even_first_round_leaves_no_gap_and_varies_only_the_position(place):
    noise, settings = np.float32([4, 4, 0.1, 0.2, 0.01, 0.01]), FilterSettings()
    first, second, _ = np.asarray(jax.jit(particles.draw, static_argnums=2)(place, noise, settings))
    np.testing.assert_allclose(first[:2].std(axis=1), 4, rtol=0.02)
    assert not first[2:6].any()
    assert second[2:6].all()
    spots = np.indices((21, 21)).reshape(2, -1) / 2 - 5
    gaps = np.linalg.norm(spots[:, :, None] - first[:2, None], axis=0).min(axis=1)
    assert gaps.max() < second[:2].std()
    assert np.hypot(*first[:2]).max() < 4 * particles.reach(settings)


def test_local_contrast_sees_through_a_shadow():
    texture = np.random.default_rng(0).normal(size=(80, 80)).astype(np.float32)
    shaded = np.hstack([0.3 * texture[:, :40] - 5, texture[:, 40:]])

    def window(image, surround):
        return windows.search_window(image, Box(0, 0, 80, 80), (2, 2), 80, surround)

    def likeness(surround):
        return np.corrcoef(window(texture, surround).ravel(), window(shaded, surround).ravel())[
            0, 1
        ]

    assert likeness(0.0) < 0.3
    assert likeness(1.8) > 0.6
    assert not window(np.ones((80, 80), np.float32), 1.8).any()


def test_the_taper_weighs_a_patch_and_hides_no_occlusion_at_its_edge():
    grid = warps.make_grid((15, 15), 1.5, 0.6)
    window = warps.SearchWindow(np.ones((64, 64), np.float32), np.float32([1, 1]), grid)
    patch = np.asarray(jax.jit(warps.cut)(window, np.zeros((6, 1), np.float32)))[:, 0]
    np.testing.assert_allclose(patch.reshape(15, 15)[7, [2, 7, 12]], np.exp([-0.6, 0, -0.6]), 1e-5)
    covered = np.arange(225) % 15 < 3
    mask = jax.jit(patches.occlusion)(grid, patch, np.where(covered, 0, patch))
    np.testing.assert_array_equal(mask, covered)


@pytest.mark.parametrize("estimate", ["mean", "best"])
def test_search_finds_a_peak_whose_likelihoods_underflow(estimate):
    noise = np.float32([4, 4, 0, 0, 0, 0])
    draws = jax.jit(particles.draw, static_argnums=2)(0, noise, FilterSettings(particles=2000))

    def weigh(poses):
        return -1e4 - 10 * ((poses[0] - 5) ** 2 + (poses[1] + 3) ** 2)

    search = jax.jit(lambda poses: particles.search(poses, draws, weigh, estimate))
    poses, found = search(np.zeros((6, draws.shape[2]), np.float32))
    np.testing.assert_allclose(found, [5, -3, 0, 0, 0, 0], atol=0.3)
    np.testing.assert_allclose(np.mean(poses, axis=1), found, atol=0.3)


def test_blocks_are_squares_of_the_patch():
    picture = np.arange(24.0).reshape(4, 6)
    blocks = patches.split_blocks(picture.reshape(24, 1), (2, 3), 2)
    assert blocks[4, :, 0].tolist() == picture[2:, 2:4].ravel().tolist()
    assert patches.join_blocks(blocks, (2, 3), 2).ravel().tolist() == picture.ravel().tolist()


def test_occlusion_is_a_connected_stretch_and_not_a_lone_pixel():
    patch, covered = np.ones((15, 12), np.float32), np.zeros((15, 12), bool)
    covered[:, :4] = True
    reconstruction = np.where(covered, -patch, patch)
    reconstruction[7, 9] = -5
    grid = warps.make_grid((15, 12), 1.0)
    mask = jax.jit(patches.occlusion)(grid, patch.ravel(), reconstruction.ravel())
    np.testing.assert_array_equal(mask, covered.ravel())
    assert jax.jit(patches.share_of_box)(grid, mask) == pytest.approx(1 / 3)
