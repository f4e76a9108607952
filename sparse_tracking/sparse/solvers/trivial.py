"""Non-negative sparse coding over target templates and trivial templates.

Mei and Ling, "Robust Visual Tracking and Vehicle Classification via Sparse Representation",
equations 10 and 11. For given target coefficients, the best trivial coefficients are the
soft-thresholded residual. What remains is a Huber regression in the few target coefficients, with
the same optimum, so the matrix `[T, I, -I]` is never built.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from sparse_tracking.errors import InputError
from sparse_tracking.sparse.solvers.lasso import coupled_inverse, nonnegative_lasso
from sparse_tracking.sparse.solvers.proximal import Scalar, accelerate, soft_threshold, step_sizes

_START_ITERATIONS = 6


class Code(NamedTuple):
    """A patch as `target @ templates + trivial`, up to a small dense error.

    Attributes:
        target: `(templates,)`, not negative.
        trivial: `(pixels,)`, the positive less the negative trivial coefficients.
    """

    target: jax.Array
    trivial: jax.Array


class PreparedTemplates(NamedTuple):
    """Templates with all that a solve works out from them alone.

    Attributes:
        rows: `(templates, pixels)`.
        gram: Their inner products.
        inverse: For the lasso that a solve starts from.
        steps: `(templates,)`, the safe gradient steps.
    """

    rows: jax.Array
    gram: jax.Array
    inverse: jax.Array
    steps: jax.Array


def prepared(rows: jax.Array) -> PreparedTemplates:
    """Return `(templates, pixels)` ready for any number of solves."""
    gram = rows @ rows.T
    return PreparedTemplates(rows, gram, coupled_inverse(gram), step_sizes(gram))


def code_with_trivial(
    templates: jax.Array | PreparedTemplates,
    patch: jax.Array,
    penalty: Scalar,
    iterations: int,
    ridge: Scalar = 0.0,
) -> Code:
    """Minimise `|Ta + e - y|^2 + penalty * (sum(a) + |e|_1) + ridge * |e|^2` over `a >= 0` and `e`.

    Map it over patches with `vmap`; what depends on the templates alone is then computed once.
    Patches in columns (`in_axes=1`) are faster than patches in rows.

    Args:
        templates: `(templates, pixels)`, the rows of `T` transposed; `prepared` if they last.
        patch: `(pixels,)`, `y`.
        penalty: Residuals beyond half of it go to the trivial templates.
        iterations: Accelerated proximal gradient steps. They start from the code without
            trivial templates, which is cheap and close, so one or two do for tracking.
        ridge: L1-APG's penalty on the energy of the trivial coefficients.
    """
    ready = templates if isinstance(templates, PreparedTemplates) else prepared(templates)
    rows, gram, inverse, steps = ready
    # XLA would fold the transposition into each product, which makes them slower. That is worth
    # a copy only for many patches.
    columns = rows.T if ready is templates else jax.lax.optimization_barrier(rows.T)

    def trivial_for(residual: jax.Array) -> jax.Array:
        return soft_threshold(residual, penalty / 2) * (1 / (1 + ridge))

    def descend(code: jax.Array) -> jax.Array:
        residual = patch - columns @ code
        pull = rows @ (residual - trivial_for(residual)) - penalty / 2
        return jnp.maximum(code + steps * pull, 0)

    start = nonnegative_lasso(gram, rows @ patch, penalty, _START_ITERATIONS, inverse)
    target = accelerate(descend, start, iterations)
    return Code(target, trivial_for(patch - columns @ target))


def sparse_code(
    templates: ArrayLike, patches: ArrayLike, penalty: Scalar = 0.05, iterations: int = 100
) -> Code:
    """Code patches over a dictionary and the trivial templates. It works under `jit` and `vmap`.

    For each patch `y` it minimises `|Ta + e - y|^2 + penalty * (sum(a) + |e|_1)` over `a >= 0`.

    Args:
        templates: `(templates, pixels)`.
        patches: `(..., pixels)`. The code has the same leading axes.
        penalty: Mei and Ling's lambda. The default suits rows of unit length.
        iterations: Of the accelerated proximal gradient method; static under `jit`.
    """
    rows, signals = jnp.asarray(templates, float), jnp.asarray(patches, float)
    if rows.ndim != 2 or signals.shape[-1:] != rows.shape[1:]:
        raise InputError(
            "templates are (count, pixels) and patches (..., pixels), "
            f"not {rows.shape} and {signals.shape}"
        )
    ready = prepared(rows)
    solve = jnp.vectorize(
        lambda patch: tuple(code_with_trivial(ready, patch, penalty, iterations)),
        signature="(p)->(t),(p)",
    )
    return Code(*solve(signals))
