"""Probabilistic kernel PCA over the latest samples, with an incremental Gram matrix (section V)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

Kernel = Callable[[jax.Array, jax.Array], jax.Array]
"""From inner products, and the sums of the two squared lengths, to kernel values."""


class Subspace(NamedTuple):
    """A nonlinear subspace.

    Attributes:
        samples: `(count, pixels)`, the oldest first.
        gram: `(count, count)`, their kernel values.
        axes: `(components, count)`, whose Gram matrix is equation 21's `J Q M^-1 Q' J'`.
        log_volume: Equation 20's log determinant, less the part that all subspaces share.
    """

    samples: jax.Array
    gram: jax.Array
    axes: jax.Array
    log_volume: jax.Array


def gaussian_kernel(width: float) -> Kernel:
    """Return `exp(-|x - y|^2 / (2 width^2))`."""
    return lambda products, energies: jnp.exp((2 * products - energies) / (2 * width**2))


def span(samples: jax.Array, kernel: Kernel, components: int, noise: float) -> Subspace:
    """Return the subspace of `(count, pixels)` samples; `noise` is the variance outside it."""
    return _analysed(samples, _between(samples, samples.T, kernel), components, noise)


def absorb(subspace: Subspace, sample: jax.Array, kernel: Kernel, noise: float) -> Subspace:
    """Drop the oldest sample and add one: a single new row of the Gram matrix (equation 31)."""
    samples = jnp.concatenate([subspace.samples[1:], sample[None]])
    column = _between(samples, sample[:, None], kernel)
    gram = jnp.block([[subspace.gram[1:, 1:], column[:-1]], [column.T]])
    return _analysed(samples, gram, len(subspace.axes), noise)


def mahalanobis(subspace: Subspace, patches: jax.Array, kernel: Kernel, noise: float) -> jax.Array:
    """Return equation 21 for `(pixels, count)` patches."""
    cross, energies = _between(subspace.samples, patches, kernel), (patches**2).sum(axis=0)
    from_mean = kernel(energies, 2 * energies) - 2 * cross.mean(axis=0) + subspace.gram.mean()
    along = subspace.axes @ (cross - subspace.gram.mean(axis=1, keepdims=True))
    return (from_mean - (along**2).sum(axis=0)) / noise


def _between(samples: jax.Array, patches: jax.Array, kernel: Kernel) -> jax.Array:
    energies = (samples**2).sum(axis=1)[:, None] + (patches**2).sum(axis=0)[None]
    return kernel(samples @ patches, energies)


def _analysed(samples: jax.Array, gram: jax.Array, components: int, noise: float) -> Subspace:
    count = len(samples)
    centring = (jnp.eye(count, dtype=gram.dtype) - 1 / count) / count**0.5
    values, vectors = jnp.linalg.eigh(centring @ gram @ centring)
    # A component weaker than the noise is noise, and drops out.
    values, vectors = jnp.maximum(values[-components:], noise), vectors[:, -components:]
    gains = jnp.sqrt(jnp.maximum(values - noise, 0)) / values
    return Subspace(
        samples, gram, gains[:, None] * (vectors.T @ centring), jnp.log(values / noise).sum()
    )
