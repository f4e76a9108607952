"""Laplacian group-sparse coding of many signals at once, and the graph that it smooths over.

Bozorgtabar and Goecke, "Enhanced Laplacian Group Sparse Learning with Lifespan Outlier Rejection
for Visual Tracking", sections 3.4 to 3.6.
"""

import jax
import jax.numpy as jnp

from sparse_tracking.sparse.solvers.proximal import TINY, Scalar, accelerate, step_sizes

_RIDGE = 1e-5


def similarity_graph(
    gram: jax.Array, present: jax.Array, neighbours: int, locality: Scalar
) -> jax.Array:
    """Write each signal as an affine combination of its nearest neighbours (equations 8 and 9).

    Args:
        gram: `(signals, signals)`, their inner products.
        present: `(signals,)`, false for those that only pad the array. They get no edges.
        neighbours: How many each signal is written with; fewer than there are signals.
        locality: The paper's rho. At 1 only distances count, at 0 only the reconstruction.

    Returns:
        `(signals, signals)`; row `i` is `c_i`, and sums to 1.
    """
    count, energies = len(gram), jnp.diagonal(gram)
    allowed = present[:, None] & present[None] & ~jnp.eye(count, dtype=bool)
    distances = jnp.where(allowed, energies[:, None] + energies[None] - 2 * gram, jnp.inf)
    nearest = jax.lax.top_k(-distances, neighbours)[1]
    identity = jnp.eye(neighbours, dtype=gram.dtype)

    def row(own: jax.Array, near: jax.Array) -> jax.Array:
        real, cross = allowed[own, near], gram[own, near]
        spread = energies[own] - cross[:, None] - cross[None] + gram[near][:, near]
        system = (1 - locality) * spread + (locality * spread + _RIDGE) * identity
        system = jnp.where(real[:, None] & real[None], system, identity)
        weights = jnp.linalg.solve(system, real.astype(gram.dtype))
        return jnp.zeros(count, gram.dtype).at[near].set(weights / (weights.sum() + TINY))

    return jax.vmap(row)(jnp.arange(count), nearest)


def normalised_laplacian(similarities: jax.Array) -> jax.Array:
    """Return the Laplacian of the symmetrised `|similarities|`; its eigenvalues are in 0..2."""
    edges = (jnp.abs(similarities) + jnp.abs(similarities).T) / 2
    degrees = edges.sum(axis=1)
    scales = jax.lax.rsqrt(degrees + TINY)
    return scales[:, None] * (jnp.diag(degrees) - edges) * scales[None]


def group_sparse_code(
    gram: jax.Array,
    correlations: jax.Array,
    laplacian: jax.Array,
    smoothness: Scalar,
    penalty: Scalar,
    iterations: int,
) -> jax.Array:
    """Minimise `|Y - DX|^2 + smoothness / 2 * tr(X L X') + penalty * sum_k |X_k|` over `X >= 0`.

    This is equation 4 with `p = 2`, solved by equations 5 to 7 with the gradient's sign put right.

    Args:
        gram: `(atoms, atoms)`, `D'D`.
        correlations: `(atoms, signals)`, `D'Y`.
        laplacian: `(signals, signals)`, from `normalised_laplacian`.
        smoothness: Larger makes neighbours' codes more alike.
        penalty: Larger makes the signals share fewer atoms.
        iterations: Of the accelerated proximal method.

    Returns:
        `X`, `(atoms, signals)`.
    """
    steps = 1 / (1 / step_sizes(gram)[:, None] + smoothness + TINY)

    def descend(codes: jax.Array) -> jax.Array:
        gradient = gram @ codes - correlations + smoothness / 2 * (codes @ laplacian)
        moved = jnp.maximum(codes - steps * gradient, 0)
        lengths = jnp.linalg.norm(moved, axis=1, keepdims=True)
        return moved * jnp.maximum(1 - steps * penalty / (2 * lengths + TINY), 0)

    return accelerate(descend, jnp.zeros_like(correlations), iterations)
