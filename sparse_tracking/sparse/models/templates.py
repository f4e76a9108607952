"""Sets of templates: coding with them, and taking in a new one.

Line numbers are those of Algorithm 1 in Mei and Ling, "Robust Visual Tracking and Vehicle
Classification via Sparse Representation".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from sparse_tracking.sparse.models.particle_model import Fit
from sparse_tracking.sparse.solvers.lasso import nonnegative_lasso

_HEAVIEST = 0.3
_FIT_PENALTY = 0.01
_FIT_ITERATIONS = 12


class Templates(NamedTuple):
    """`(count, pixels)` patches of unit length, and their `(count,)` weights, which sum to 1."""

    patches: jax.Array
    weights: jax.Array


def equally_weighted(patches: jax.Array) -> Templates:
    """Return the set of `(pixels, count)` patches."""
    count = patches.shape[1]
    return Templates(patches.T, jnp.full(count, 1 / count, patches.dtype))


def template_fit(templates: jax.Array, patch: jax.Array) -> Fit:
    """Explain a `(pixels,)` patch by `(count, pixels)` templates. The details are the code."""
    gram = templates @ templates.T
    code = nonnegative_lasso(gram, templates @ patch, _FIT_PENALTY, _FIT_ITERATIONS)
    return Fit(patch, code @ templates, templates, code)


def code_over_candidates(
    templates: jax.Array, candidates: jax.Array, shortlist: int, penalty: float, iterations: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Code each template over the candidates, non-negatively and sparsely.

    This is equation 4 of PS-L1 and equation 10 of ELGS.

    Args:
        templates: `(templates, pixels)`, of unit length.
        candidates: `(pixels, count)`, of unit length.
        shortlist: Only so many candidates, those most like a template, take part.
        penalty: The lasso's.
        iterations: The lasso's.

    Returns:
        The shortlisted candidates' numbers, the `(templates, shortlist)` codes and the
        `(templates,)` squared errors.
    """
    correlations = templates @ candidates
    likeness = correlations.max(axis=0) + correlations.mean(axis=0)
    chosen = jax.lax.top_k(likeness, min(shortlist, candidates.shape[1]))[1]
    atoms, correlations = candidates[:, chosen], correlations[:, chosen]
    gram = atoms.T @ atoms
    codes = jax.vmap(lambda row: nonnegative_lasso(gram, row, penalty, iterations))(correlations)
    return chosen, codes, 1 + (codes * (codes @ gram - 2 * correlations)).sum(axis=1)


def least(values: jax.Array, anchors: int) -> jax.Array:
    """Return a mask of the smallest value after the first `anchors`; all false if there is none."""
    numbers = jnp.arange(len(values))
    free = numbers >= anchors
    return free & (numbers == jnp.argmin(jnp.where(free, values, jnp.inf)))


def renew(
    templates: Templates, patch: jax.Array, code: jax.Array, replace: jax.Array, anchors: int
) -> Templates:
    """Reward the templates that coded the target, and perhaps put it in place of the least used.

    Args:
        templates: The set.
        patch: `(pixels,)`, the target.
        code: `(count,)`, its coefficients.
        replace: Whether the target is new enough to become a template (line 6).
        anchors: How many of the first templates are never replaced.
    """
    weights = templates.weights * jnp.exp(jnp.minimum(code, 20.0))
    chosen = replace & least(weights, anchors)
    weights = jnp.where(chosen, jnp.median(weights), weights)
    patches = jnp.where(chosen[:, None], patch[None], templates.patches)
    return Templates(patches, _capped(weights / weights.sum()))


def _capped(weights: jax.Array) -> jax.Array:
    """Share what is above 0.3 among the others, so that lines 11 and 12 both hold."""
    heaviest = max(_HEAVIEST, 1 / len(weights))
    weights = jnp.minimum(weights, heaviest)
    room = heaviest - weights
    return weights + jnp.maximum(1 - weights.sum(), 0) * room / (room.sum() + 1e-6)
