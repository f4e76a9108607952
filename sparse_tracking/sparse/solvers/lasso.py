"""The lasso, from inner products alone.

Templates of one target are nearly collinear, and among such atoms gradient steps are slow to move
weight from one to another. ADMM solves with the Gram matrix instead, and needs few iterations
(Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed Optimization and Statistical Learning via
the Alternating Direction Method of Multipliers", sections 3.4.3 and 6.4).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from sparse_tracking.sparse.solvers.proximal import TINY, Count, Scalar, repeat, soft_threshold

_COUPLING = 0.25
_RELAXATION = 1.6


def nonnegative_lasso(
    gram: jax.Array,
    correlations: jax.Array,
    penalty: Scalar,
    iterations: int,
    inverse: jax.Array | None = None,
) -> jax.Array:
    """Minimise `|Ta - y|^2 + penalty * sum(a)` over `a >= 0`.

    Map it over signals with `vmap`; a Gram matrix that they share is then inverted once.

    Args:
        gram: `(atoms, atoms)`, the atoms' inner products, or a kernel matrix.
        correlations: `(atoms,)`, their inner products with the signal `y`.
        penalty: Larger gives a sparser code.
        iterations: Of ADMM.
        inverse: `coupled_inverse(gram)`, where the caller keeps it from frame to frame.

    Returns:
        The coefficients `a`, `(atoms,)`.
    """
    pull = correlations - penalty / 2
    return _split(gram, pull, lambda code: jnp.maximum(code, 0), iterations, inverse)


def signed_lasso(
    gram: jax.Array, correlations: jax.Array, penalty: Scalar, iterations: int
) -> jax.Array:
    """Minimise `|Ta - y|^2 + penalty * |a|_1`. The arguments are `nonnegative_lasso`'s."""
    thresholds = penalty / (2 * _couplings(gram))
    return _split(gram, correlations, lambda code: soft_threshold(code, thresholds), iterations)


def coupled_inverse(gram: jax.Array) -> jax.Array:
    """Return the matrix that each of ADMM's iterations multiplies by."""
    return jnp.asarray(jnp.linalg.inv(gram + jnp.diag(_couplings(gram))))


def _couplings(gram: jax.Array) -> jax.Array:
    """Return ADMM's weight for each atom, so that the atoms' lengths do not affect its speed."""
    return _COUPLING * jnp.diagonal(gram) + TINY


def _split(
    gram: jax.Array,
    pull: jax.Array,
    shrink: Callable[[jax.Array], jax.Array],
    iterations: int,
    inverse: jax.Array | None = None,
) -> jax.Array:
    """Run ADMM on one variable, the sum of the sparse code and the scaled dual."""
    inverse = coupled_inverse(gram) if inverse is None else inverse
    ridge_code, mixing = inverse @ pull, inverse * _couplings(gram)[None]

    def advance(_: Count, point: jax.Array) -> jax.Array:
        code = shrink(point)
        return point + _RELAXATION * (ridge_code + mixing @ (2 * code - point) - code)

    return shrink(repeat(advance, ridge_code, iterations))
