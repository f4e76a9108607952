"""Normalised patches, and the part of one that its reconstruction misses."""

import jax
import jax.numpy as jnp

from sparse_tracking.sparse.models.parts.warps import Grid

_FLAT = 1e-6
_OUTLIER = 0.8
"""An error over this many times the patch's own deviation is large."""


def unit_patches(patches: jax.Array, floor: float = _FLAT) -> jax.Array:
    """Give `(..., pixels, count)` patches zero mean and unit length.

    A patch whose variance is near `floor` or below it stays shorter, and a flat one is zero.
    """
    centred = patches - patches.mean(axis=-2, keepdims=True)
    energy = (centred * centred).sum(axis=-2, keepdims=True)
    return centred * jax.lax.rsqrt(energy + floor * patches.shape[-2])


def split_blocks(patches: jax.Array, blocks: tuple[int, int], side: int) -> jax.Array:
    """Split `(pixels, count)` into `(blocks, side * side, count)`; `blocks` is rows, columns."""
    tiles = patches.reshape(blocks[0], side, blocks[1], side, -1).swapaxes(1, 2)
    return tiles.reshape(blocks[0] * blocks[1], side * side, -1)


def join_blocks(tiles: jax.Array, blocks: tuple[int, int], side: int) -> jax.Array:
    """Undo `split_blocks`."""
    patches = tiles.reshape(*blocks, side, side, -1).swapaxes(1, 2)
    return patches.reshape(blocks[0] * blocks[1] * side * side, -1)


def occlusion(grid: Grid, patch: jax.Array, reconstruction: jax.Array) -> jax.Array:
    """Return the `(pixels,)` mask, 0 or 1, of the connected stretches of large error.

    Lone pixels are noise and gaps are chance matches, so each pixel takes its neighbours' vote.
    """
    usual = grid.weights**2 * (jnp.mean(patch**2) / jnp.mean(grid.weights**2))
    outliers = (patch - reconstruction) ** 2 >= _OUTLIER**2 * usual
    votes = outliers.astype(patch.dtype)[grid.neighbours].mean(axis=0)
    return (votes > 0.4).astype(patch.dtype)


def share_of_box(grid: Grid, mask: jax.Array) -> jax.Array:
    """Return the mean of `mask` over the pixels in the box, leaving out the context around it."""
    inside = in_box(grid).astype(mask.dtype)
    return mask @ inside / jnp.maximum(inside.sum(), 1)


def in_box(grid: Grid) -> jax.Array:
    """Return `(pixels,)`: whether each is in the box, and not in the context around it."""
    return jnp.abs(grid.points).max(axis=0) <= 0.5


def without_context(inside: jax.Array, patches: jax.Array) -> jax.Array:
    """Return `unit_patches` of the pixels that are `inside`, with zeros for the others."""
    level = patches.mean(axis=0, keepdims=True, where=inside[:, None])
    return unit_patches(jnp.where(inside[:, None], patches - level, 0))
