"""The displaced dictionary, and each particle's sparse code over it.

Every template shows the target through a box that is off by a known amount. So the templates that
a particle's code uses say how far that particle is off, and it corrects itself.

A pose is four numbers: `x` and `y` as shares of the box's width and height, then the logarithms of
the change in `sqrt(w * h)` and in `sqrt(w / h)`. Zero is the box at the window's centre.

The window is cut in the target's own axes, so no particle is turned. The angle is the signed
coefficient of one more atom: the difference between two templates that are turned each way.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates

from sparse_tracking.imaging.gradients import CELL, ORIENTATIONS, orientation_cells, side_for
from sparse_tracking.imaging.images import Floats
from sparse_tracking.sparse.models.guided.grids import sample
from sparse_tracking.sparse.models.guided.window import proportions_of
from sparse_tracking.sparse.solvers.trivial import PreparedTemplates, code_with_trivial, prepared

CELLS = 8  # A patch's cells a side. Tuned on SOT.
CONTEXT = 1.12  # They cover this many times the box, to see its outline. Tuned on SOT.
_SHIFT_STEP = 0.064  # Between templates: about a box's error in one frame. Tuned on SOT.
_SIZE_STEP = 0.055  # The same for the logarithm of the size. Tuned on SOT.
_TURN_STEP = 0.1  # The same for the angle, in radians. Chosen.
_PENALTY = 0.064  # The l1 weight. A feature that is off by half of it is an outlier. Tuned on SOT.
_ITERATIONS = 1  # The solver starts close to its answer; more track no better. Tuned on SOT.
_NOISE = 0.035  # Gradients under this share of the deviation are not amplified. Tuned on SOT.
_CLIP = 0.22  # No one edge counts for more than this in its cell. Tuned on SOT.
_CENTRING = 0.3  # The share of the mean taken off, or all patches would look alike. Tuned on SOT.
_ROUND = 0.5  # A ridge on the angle, of which a round target says nothing. Chosen.
_SIDE = side_for(CELLS)
_STEPS = (np.arange(_SIDE, dtype=np.float32) - (_SIDE - 1) / 2) * CONTEXT / (CELL * CELLS)


class Dictionary(NamedTuple):
    """The displaced templates, and the filter that reads an angle from what they leave over."""

    templates: PreparedTemplates
    turning: jax.Array


class Coding(NamedTuple):
    """What the dictionary says of one particle.

    Attributes:
        error: `(4,)`, how far its pose is off.
        turn: The radians by which the target is turned against it, clockwise.
        residual: 0..1, what the target templates leave unexplained; outliers count linearly.
        trivial: `(CELLS, CELLS)`, the size of the trivial coefficients in each cell.
        signed: Those coefficients, one for each feature.
        reconstruction: Its features as the target templates explain them.
        target: `(templates,)`, their coefficients.
    """

    error: jax.Array
    turn: jax.Array
    residual: jax.Array
    trivial: jax.Array
    signed: jax.Array
    reconstruction: jax.Array
    target: jax.Array


def displacements() -> Floats:
    """Return the templates' poses: five sizes by three proportions, and four shifts."""
    sizes = [(0, 0, *steps) for steps in itertools.product(range(-2, 3), range(-1, 2))]
    shifts = [(1, 0, 0, 0), (-1, 0, 0, 0), (0, 1, 0, 0), (0, -1, 0, 0)]
    steps = (_SHIFT_STEP, _SHIFT_STEP, _SIZE_STEP, _SIZE_STEP)
    return (np.array(sizes + shifts) * steps).astype(np.float32)


def patch_at(grey: jax.Array, extent: jax.Array, pose: jax.Array, steps: np.ndarray) -> jax.Array:
    """Return the window's samples, transposed, at `steps` of a pose's sides from its centre."""
    sides = extent * jnp.exp(jnp.stack([pose[2] + pose[3], pose[2] - pose[3]]))
    across, down = (len(grey) / 2 + pose[i] * extent[i] + steps * sides[i] for i in (0, 1))
    return sample(grey, across, down)


def describe(grey: jax.Array, extent: jax.Array, pose: jax.Array) -> jax.Array:
    """Return a pose's `(ORIENTATIONS, CELLS, CELLS)` features, transposed, of unit length."""
    return _features(patch_at(grey, extent, pose, _STEPS))


def cut_templates(grey: jax.Array, extent: jax.Array, pose: jax.Array) -> jax.Array:
    """Return the features of every displacement of `pose`, and last of its two turns."""
    displaced = jax.vmap(patch_at, (None, None, 0, None))(
        grey, extent, pose[None] + displacements(), _STEPS
    )
    turned = [_turned_patch(grey, extent, pose, angle) for angle in (-_TURN_STEP, _TURN_STEP)]
    return jax.vmap(_features)(jnp.concatenate([displaced, jnp.stack(turned)]))


def _turned_patch(grey: jax.Array, extent: jax.Array, pose: jax.Array, angle: float) -> jax.Array:
    """Return `patch_at` through a box that is turned by `angle`."""
    x, y = np.meshgrid(_STEPS, _STEPS, indexing="ij")
    cos, sin, wide = math.cos(angle), math.sin(angle), proportions_of(extent)
    across, down = (
        (len(grey) - 1) / 2 + extent[i] * (pose[i] + steps * jnp.exp(pose[2] + sign * pose[3]))
        for i, sign, steps in ((0, 1, cos * x - sin * y / wide), (1, -1, cos * y + sin * x * wide))
    )
    return map_coordinates(grey, [down, across], order=1, mode="nearest")


def _features(patch: jax.Array) -> jax.Array:
    cells, _ = orientation_cells(patch, _NOISE, _CLIP)
    return unit(cells - _CENTRING * cells.mean())


def prepare(templates: jax.Array) -> Dictionary:
    """Return the dictionary of `templates`, each brought to unit length."""
    rows = jax.vmap(unit)(templates).reshape(len(templates), -1)
    slope = (rows[-2] - rows[-1]) / (2 * _TURN_STEP)
    return Dictionary(prepared(rows[:-2]), slope / (slope @ slope + _ROUND))


def code(atoms: Dictionary, features: jax.Array) -> Coding:
    """Code one particle over the templates, and positive and negative trivial templates."""
    dictionary = atoms.templates
    target, trivial = code_with_trivial(dictionary, features.ravel(), _PENALTY, _ITERATIONS)
    reconstruction = dictionary.rows.T @ target
    dense = features.ravel() - reconstruction - trivial
    outliers = jnp.abs(trivial).reshape(ORIENTATIONS, CELLS, CELLS).sum(axis=0)
    return Coding(
        error=target @ displacements() / (target.sum() + 1e-6),
        turn=dense @ atoms.turning,
        residual=dense @ dense + _PENALTY * outliers.sum(),
        trivial=outliers,
        signed=trivial.reshape(features.shape),
        reconstruction=reconstruction.reshape(features.shape),
        target=target,
    )


def unit(features: jax.Array) -> jax.Array:
    """Scale features to unit length; those of a flat patch stay zero."""
    return features * jax.lax.rsqrt(jnp.sum(features**2) + 1e-9)
