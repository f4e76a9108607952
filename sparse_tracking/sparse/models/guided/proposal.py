"""Where to draw the particles: the importance density may depend on the new frame.

The response has a point for every second pixel of the window, and no displacement at its centre.
"""

import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.imaging.gradients import CELL, orientation_cells, pool
from sparse_tracking.sparse.models.guided import correlation
from sparse_tracking.sparse.models.guided.grids import sample, subpixel_peak
from sparse_tracking.sparse.models.guided.window import CELLS, Window

_NOISE = 0.1  # Gradients under this share of the deviation are not amplified. Tuned on SOT.
_CLIP = 0.47  # No one edge counts for more than this in its cell. Tuned on SOT.
_UNSIGNED_WEIGHT = 1.4  # Of the unsigned orientations, beside the signed. Tuned on SOT.
_LEVEL_WEIGHT = 0.09  # Of the grey level, which changes with the light. Tuned on SOT.
_HUE_WEIGHT = 0.5  # Of the hues. Tuned on SOT.
_PRIOR_WIDTH = 1.4  # The sigma of the fade towards the border, in half windows. Tuned on SOT.
_JUMP_COST = 0.3  # The share of its height that a peak far from the prediction loses. Tuned on SOT.
_PEAKS = 3  # Particles are drawn about this many. Tuned on SOT.
_PEAK_SPACING = 0.3  # Peaks nearer than this share of the box are one. Tuned on SOT.
_DEVIATIONS = (0.005, 0.005, 0.017, 0.017)  # Of a pose; each code corrects its own. Tuned on SOT.


def halve(window: Window) -> jax.Array:
    """Return the window's `(3, side, side)` planes at half size: its grey, and two hues."""
    blue, green, red = jnp.moveaxis(window.colours, -1, 0)
    hues = jnp.stack([red - green, blue - (red + green) / 2])
    return jnp.concatenate([pool(window.grey[None], 2), hues - hues.mean((1, 2), keepdims=True)])


def spectrum_of(grey: jax.Array, half: jax.Array, moving: jax.Array) -> jax.Array:
    """Return the spectrum of the window's features, with the motion map as the last channel."""
    signed, unsigned = orientation_cells(grey, _NOISE, _CLIP)
    means = pool(half, CELL // 2)
    level, hues = _LEVEL_WEIGHT * jnp.clip(means[:1], -3, 3), _HUE_WEIGHT * jnp.tanh(2 * means[1:])
    channels = [signed, _UNSIGNED_WEIGHT * unsigned, level, hues, moving[None]]
    return correlation.spectrum_of(jnp.concatenate(channels))


def with_prior(response: jax.Array, expected: jax.Array, reach: jax.Array) -> jax.Array:
    """Fade the response towards the border, and beyond `reach` pixels from `expected`.

    The second fade has a floor, so a clear peak still wins after a jolt.
    """
    places = np.arange(-CELLS, CELLS, dtype=np.float32)
    fade = np.exp(-0.5 * (places / (CELLS * _PRIOR_WIDTH)) ** 2)
    across, down = (jnp.exp(-0.5 * ((2 * places - at) / reach) ** 2) for at in expected)
    return response * np.outer(fade, fade) * (1 - _JUMP_COST * (1 - jnp.outer(down, across)))


def draw(
    noise: jax.Array, response: jax.Array, extent: jax.Array, coasted: jax.Array | None, count: int
) -> jax.Array:
    """Return `(count, 4)` poses.

    Half lie about the highest peak. The rest lie about the next two peaks and about `coasted`,
    where the target's velocity leads; without it, about the highest too. Each row of the standard
    normal `noise` serves two particles with opposite signs, so that it has no mean.
    """
    places = np.arange(-CELLS, CELLS, dtype=np.float32) * 2
    allowed, centres = jnp.ones(response.shape, bool), []
    for _ in range(1 if coasted is None else _PEAKS):
        centre = (subpixel_peak(response, allowed) - CELLS - 0.5) * 2 / extent
        across, down = (places / extent[i] - centre[i] for i in (0, 1))
        allowed &= across[None] ** 2 + down[:, None] ** 2 > _PEAK_SPACING**2
        centres.append(centre)
    rank = np.arange(count)
    owners = np.zeros(count, int)
    if coasted is not None:
        owners, centres = np.where(rank < count // 2, 0, 1 + rank % _PEAKS), [*centres, coasted]
    noise = jnp.stack([noise, -noise], axis=1).reshape(-1, 4)[:count]
    poses = jnp.pad(jnp.stack(centres)[owners], ((0, 0), (0, 2)))
    return poses + noise * np.array([_DEVIATIONS], np.float32)


def height_at(response: jax.Array, extent: jax.Array, pose: jax.Array) -> jax.Array:
    """Return the response at a pose."""
    across, down = (pose[:2] * extent / 2 + CELLS + 0.5)[:, None]
    return sample(response, across, down)[0, 0]
