"""Two distances between patches that forgive small shifts and background (section IV)."""

import jax
import jax.numpy as jnp
import numpy as np


def image_euclidean(templates: jax.Array, patches: jax.Array, shape: tuple[int, int]) -> jax.Array:
    """Return equation 8 between `(templates, pixels)` and `(pixels, count)`, for every pair.

    The metric is a Gaussian of the pixels' distance, so it factors into rows and columns.
    """
    down, across = (_gaussian(length) for length in shape)

    def metric(columns: jax.Array) -> jax.Array:
        pictures = (down @ columns.reshape(shape[0], -1)).reshape(*shape, -1)
        return jnp.matmul(across[None], pictures).reshape(columns.shape)

    return _quadratic(templates.T, metric(templates.T), patches, metric(patches))


def image_weighted(templates: jax.Array, patches: jax.Array, shape: tuple[int, int]) -> jax.Array:
    """Return equations 10 and 11 for every pair: the centre counts fully and the corners hardly."""
    down, across = (((np.arange(length) + 0.5) / length * 2 - 1) ** 2 for length in shape)
    weights = (1 - (down[:, None] + across) / 2).reshape(-1, 1).astype(np.float32)
    return _quadratic(templates.T, templates.T * weights, patches, patches * weights)


def _gaussian(length: int) -> jax.Array:
    gaps = np.subtract.outer(np.arange(length), np.arange(length))
    # Cut off far below rounding error: denormal numbers are slow.
    weights = np.where(np.abs(gaps) < 7, np.exp(-(gaps**2) / 2) / np.sqrt(2 * np.pi), 0)
    return jnp.asarray(weights, jnp.float32)


def _quadratic(t: jax.Array, metric_t: jax.Array, z: jax.Array, metric_z: jax.Array) -> jax.Array:
    """Return `(z - t)' G (z - t)` for all columns, given `Gt` and `Gz`."""
    own = (t * metric_t).sum(axis=0)[:, None] + (z * metric_z).sum(axis=0)[None]
    return jnp.maximum(own - 2 * metric_t.T @ z, 0)
