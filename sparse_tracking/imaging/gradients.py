"""Histograms of gradient orientation on a grid of cells."""

import jax
import jax.numpy as jnp
import numpy as np

ORIENTATIONS = 12
"""Signed orientations, 30 degrees apart."""

CELL = 4
"""Pixels from one cell to the next."""


def side_for(cells: int) -> int:
    """Return the side of the square that gives `cells` a side: they overlap, and need gradients."""
    return CELL * (cells + 1) + 2


def orientation_cells(pixels: jax.Array, noise: float, clip: float) -> tuple[jax.Array, jax.Array]:
    """Return locally normalised orientation histograms.

    Args:
        pixels: A square of `side_for(cells)`.
        noise: Gradients weaker than this are not amplified by the normalisation.
        clip: The largest value, which keeps one strong edge from deciding everything.

    Returns:
        Signed `(12, cells, cells)` and unsigned `(6, cells, cells)` histograms.
    """
    across, down = (gradient[None] for gradient in differences(pixels))
    angles = np.arange(ORIENTATIONS, dtype=np.float32)[:, None, None] * (2 * np.pi / ORIENTATIONS)
    # A gradient's projection on an orientation, less what it would be at the next orientation,
    # shares it between its two neighbours with no arctangent.
    floor = float(np.cos(2 * np.pi / ORIENTATIONS))
    projections = across * np.cos(angles) + down * np.sin(angles)
    votes = jnp.maximum(projections - floor * jnp.sqrt(across**2 + down**2), 0)
    signed = pool(votes, CELL) / (1 - floor)
    unsigned = signed[: ORIENTATIONS // 2] + signed[ORIENTATIONS // 2 :]
    energy = jnp.pad(jnp.asarray(sum(plane**2 for plane in unsigned)), 1, mode="edge")
    energy = energy[:-2] + 2 * energy[1:-1] + energy[2:]
    energy = energy[:, :-2] + 2 * energy[:, 1:-1] + energy[:, 2:]
    scale = jax.lax.rsqrt(energy / 4 + noise**2)[None]
    return jnp.minimum(signed * scale, clip), jnp.minimum(unsigned * scale, clip)


def differences(pixels: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the differences over two pixels, across and down, without the outermost pixels."""
    return pixels[1:-1, 2:] - pixels[1:-1, :-2], pixels[2:, 1:-1] - pixels[:-2, 1:-1]


def pool(planes: jax.Array, step: int) -> jax.Array:
    """Average `(planes, step * (n + 1), step * (n + 1))` into `(planes, n, n)` under tents.

    Rows are added up first, which XLA fuses with whatever made them. Only a quarter of the numbers
    then reach the matrix product that pools the columns.
    """
    count, side, _ = planes.shape
    rows = planes.reshape(count, side // step, step, side)
    slope = [(row + 0.5) / step**2 for row in range(step)]
    rising = jnp.asarray(sum(rows[:, :, row] * slope[row] for row in range(step)))
    falling = jnp.asarray(sum(rows[:, :, row] * slope[-1 - row] for row in range(step)))
    distances = np.abs(np.arange(side)[:, None] + 0.5 - np.arange(step, side, step))
    tents = np.maximum(1 - distances / step, 0) / step
    return (rising[:, :-1] + falling[:, 1:]) @ tents.astype(np.float32)


def cell_means(channels: jax.Array, cells: int) -> jax.Array:
    """Average `(channels, side, side)` into `(channels, cells, cells)`, for cells of any size."""
    side = channels.shape[-1]
    distances = np.abs(np.arange(side) + 0.5 - (np.arange(cells)[:, None] + 0.5) * side / cells)
    tents = np.maximum(1 - distances * cells / side, 0).astype(np.float32)
    tents /= tents.sum(axis=1, keepdims=True)
    return jnp.einsum("cyj,iy->cij", channels @ tents.T, tents)
