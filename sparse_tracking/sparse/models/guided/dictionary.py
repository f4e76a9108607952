"""The displaced dictionary, and each particle's sparse code over it.

Every template shows the target through a box that is off by a known amount. So the templates that
a particle's code uses say how far that particle is off, and it corrects itself.

A pose is four numbers: `x` and `y` as shares of the box's width and height, then the logarithms of
the change in `sqrt(w * h)` and in `sqrt(w / h)`. Zero is the box at the window's centre.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.imaging.gradients import CELL, ORIENTATIONS, orientation_cells, side_for
from sparse_tracking.imaging.images import Floats
from sparse_tracking.sparse.models.guided.grids import sample
from sparse_tracking.sparse.solvers.trivial import PreparedTemplates, code_with_trivial, prepared

CELLS = 8  # A patch's cells a side. Tuned on SOT.
CONTEXT = 1.12  # They cover this many times the box, to see its outline. Tuned on SOT.
_SHIFT_STEP = 0.064  # Between templates: about a box's error in one frame. Tuned on SOT.
_SIZE_STEP = 0.055  # The same for the logarithm of the size. Tuned on SOT.
_PENALTY = 0.064  # The l1 weight. A feature that is off by half of it is an outlier. Tuned on SOT.
_ITERATIONS = 1  # The solver starts close to its answer; more track no better. Tuned on SOT.
_NOISE = 0.035  # Gradients under this share of the deviation are not amplified. Tuned on SOT.
_CLIP = 0.22  # No one edge counts for more than this in its cell. Tuned on SOT.
_CENTRING = 0.3  # The share of the mean taken off, or all patches would look alike. Tuned on SOT.


class Coding(NamedTuple):
    """What the dictionary says of one particle.

    Attributes:
        error: `(4,)`, how far its pose is off.
        residual: 0..1, what the target templates leave unexplained; outliers count linearly.
        trivial: `(CELLS, CELLS)`, the size of the trivial coefficients in each cell.
        reconstruction: Its features as the target templates explain them.
    """

    error: jax.Array
    residual: jax.Array
    trivial: jax.Array
    reconstruction: jax.Array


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
    side = side_for(CELLS)
    steps = (np.arange(side, dtype=np.float32) - (side - 1) / 2) * CONTEXT / (CELL * CELLS)
    cells, _ = orientation_cells(patch_at(grey, extent, pose, steps), _NOISE, _CLIP)
    return unit(cells - _CENTRING * cells.mean())


def cut_templates(grey: jax.Array, extent: jax.Array, pose: jax.Array) -> jax.Array:
    """Return the features of every displacement of `pose`."""
    return jax.vmap(describe, (None, None, 0))(grey, extent, pose[None] + displacements())


def prepare(templates: jax.Array) -> PreparedTemplates:
    """Return the dictionary of `templates`, each brought to unit length."""
    return prepared(jax.vmap(unit)(templates).reshape(len(templates), -1))


def code(dictionary: PreparedTemplates, features: jax.Array) -> Coding:
    """Code one particle over the templates, and positive and negative trivial templates."""
    target, trivial = code_with_trivial(dictionary, features.ravel(), _PENALTY, _ITERATIONS)
    reconstruction = dictionary.rows.T @ target
    dense = features.ravel() - reconstruction - trivial
    outliers = jnp.abs(trivial).reshape(ORIENTATIONS, CELLS, CELLS).sum(axis=0)
    return Coding(
        error=target @ displacements() / (target.sum() + 1e-6),
        residual=dense @ dense + _PENALTY * outliers.sum(),
        trivial=outliers,
        reconstruction=reconstruction.reshape(features.shape),
    )


def unit(features: jax.Array) -> jax.Array:
    """Scale features to unit length; those of a flat patch stay zero."""
    return features * jax.lax.rsqrt(jnp.sum(features**2) + 1e-9)
