"""The accelerated proximal gradient method.

Beck and Teboulle, "A Fast Iterative Shrinkage-Thresholding Algorithm for Linear Inverse Problems".
"""

from collections.abc import Callable
from typing import TypeVar, cast

import jax
import jax.numpy as jnp

Scalar = float | jax.Array
Count = int | jax.Array
StateT = TypeVar("StateT")

TINY = 1e-12
"""Keeps a quotient finite where an atom is all zeros."""


_UNROLLED = 6


def repeat(advance: Callable[[Count, StateT], StateT], start: StateT, iterations: int) -> StateT:
    """Run a loop. A short one is unrolled: under `vmap` a loop would transpose its state."""
    if iterations > _UNROLLED:
        return cast(StateT, jax.lax.fori_loop(0, iterations, advance, start))
    for count in range(iterations):
        start = advance(count, start)
    return start


def accelerate(
    descend: Callable[[jax.Array], jax.Array], start: jax.Array, iterations: int
) -> jax.Array:
    """Repeat `descend`, one proximal gradient step, with Nesterov's momentum."""

    def advance(count: Count, points: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        last, ahead = points
        point, done = descend(ahead), jnp.asarray(count, start.dtype)
        return point, point + done / (done + 3) * (point - last)

    return repeat(advance, (start, start), iterations)[0]


def step_sizes(gram: jax.Array) -> jax.Array:
    """Return a safe step for each coefficient: `diag(1 / steps) - gram` is positive semidefinite.

    This is Gershgorin's bound for the atoms scaled to unit length. For nearly collinear atoms it
    is the largest eigenvalue, and it does not slow the short atoms down.
    """
    lengths = jnp.sqrt(jnp.diagonal(gram) + TINY)
    return 1 / (lengths * (jnp.abs(gram) @ (1 / lengths)) + TINY)


def soft_threshold(values: jax.Array, threshold: Scalar) -> jax.Array:
    """Move `values` towards zero by `threshold`: the proximal map of the l1 norm."""
    return values - jnp.clip(values, -threshold, threshold)
