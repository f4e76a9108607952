"""YOLOX's loss, with SimOTA's assignment of cells to boxes.

The terms and their weights are those of Ge et al., "YOLOX: Exceeding YOLO Series in 2021".
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from sparse_tracking.imaging.images import Floats

_RADIUS = 1.5  # Strides from a box's centre within which a cell may answer for it.
_MOST_CELLS = 10  # For one box.
_IOU_COST, _IOU_WEIGHT = 3.0, 5.0
_FORBIDDEN = 1e5
_LARGEST_LOG = 8.0  # Of a size in strides, so that a wild output cannot overflow.


class Targets(NamedTuple):
    """What one picture holds, padded to a fixed length.

    Attributes:
        corners: `(boxes, 4)`: left, top, right, bottom.
        classes: `(boxes,)`: each one's number, or -1 for padding.
        background: `(cells,)`: 1 where a cell with no box must stay silent, 0 where it is ignored.
    """

    corners: Any
    classes: Any
    background: Any


class Cells(NamedTuple):
    """The centres `(cells, 2)` and strides `(cells, 1)` of the output's rows, in pixels."""

    centres: Floats
    strides: Floats

    @classmethod
    def of(cls, shape: tuple[int, int], strides: Sequence[int]) -> "Cells":
        """Return the cells of a picture whose sides are multiples of every stride."""
        grids = [np.indices((shape[0] // s, shape[1] // s)).reshape(2, -1)[::-1].T for s in strides]
        steps = np.repeat(strides, [len(grid) for grid in grids])[:, None].astype(np.float32)
        return cls((np.concatenate(grids).astype(np.float32) + 0.5) * steps, steps)


def detection_loss(logits: Array, targets: Targets, cells: Cells) -> tuple[Array, Array]:
    """Return one picture's summed loss, and how many cells answer for a box."""
    origins = cells.centres - cells.strides / 2
    centres = origins + logits[:, :2] * cells.strides
    halves = jnp.exp(jnp.minimum(logits[:, 2:4], _LARGEST_LOG)) * cells.strides / 2
    corners = jnp.concatenate([centres - halves, centres + halves], axis=1)
    chosen, positive = _assign(*lax.stop_gradient((corners, logits)), targets, cells)
    true = targets.corners[chosen]
    iou = _iou(corners, true)
    sizes = jnp.maximum(true[:, 2:] - true[:, :2], 1.0)
    offsets = ((true[:, :2] + true[:, 2:]) / 2 - origins) / cells.strides
    encoded = jnp.concatenate([offsets, jnp.log(sizes / cells.strides)], axis=1)
    wanted = jax.nn.one_hot(targets.classes[chosen], logits.shape[1] - 5)
    entropy = optax.sigmoid_binary_cross_entropy
    of_boxes = (
        _IOU_WEIGHT * (1 - iou**2)
        + jnp.abs(logits[:, :4] - encoded).sum(axis=1)
        + entropy(logits[:, 5:], wanted * lax.stop_gradient(iou)[:, None]).sum(axis=1)
    )
    of_presence = entropy(logits[:, 4], positive) * jnp.maximum(targets.background, positive)
    return (positive * of_boxes + of_presence).sum(), positive.sum()


def _assign(corners: Array, logits: Array, targets: Targets, cells: Cells) -> tuple[Array, Array]:
    """Return each cell's box, and 1 where it has one.

    A box takes the cells near its centre that predict it best: as many as their IoUs add up to.
    """
    middles = (targets.corners[:, None, :2] + targets.corners[:, None, 2:]) / 2
    near = (jnp.abs(middles - cells.centres[None]) < _RADIUS * cells.strides[None]).all(axis=2)
    near &= targets.classes[:, None] >= 0
    iou = jnp.where(near, _iou(targets.corners[:, None], corners[None]), 0.0)
    scores = jnp.sqrt(jax.nn.sigmoid(logits[:, 5:]) * jax.nn.sigmoid(logits[:, 4:5]))
    scores = scores.clip(1e-6, 1 - 1e-6).T
    absent = -jnp.log1p(-scores)
    class_cost = absent.sum(axis=0)[None] + (-jnp.log(scores) - absent)[targets.classes]
    cost = jnp.where(near, class_cost - _IOU_COST * jnp.log(iou + 1e-8), _FORBIDDEN)
    count = jnp.maximum(lax.top_k(iou, _MOST_CELLS)[0].sum(axis=1).astype(int), 1)
    dearest = -jnp.take_along_axis(lax.top_k(-cost, _MOST_CELLS)[0], count[:, None] - 1, axis=1)
    taken = near & (cost <= dearest)
    return jnp.where(taken, cost, jnp.inf).argmin(axis=0), taken.any(axis=0).astype(jnp.float32)


def _iou(first: Array, second: Array) -> Array:
    def area(low: Array, high: Array) -> Array:
        sides = jnp.maximum(high - low, 0.0)
        return sides[..., 0] * sides[..., 1]

    (low, high), (other_low, other_high) = (jnp.split(one, 2, axis=-1) for one in (first, second))
    shared = area(jnp.maximum(low, other_low), jnp.minimum(high, other_high))
    return shared / (area(low, high) + area(other_low, other_high) - shared + 1e-6)
