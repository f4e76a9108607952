"""Template matching times a mixture of probabilistic kernel PCA subspaces.

Mei, Zhou, Wu and Porikli, "Integrated Detection, Tracking and Recognition for IR Video-based
Vehicle Classification", sections IV and V. Section and equation numbers in this package are its.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp

from sparse_tracking.settings import setting
from sparse_tracking.sparse.models.kpca import subspace
from sparse_tracking.sparse.models.kpca.distances import image_euclidean, image_weighted
from sparse_tracking.sparse.models.particle_model import Fit, ParticleModel, Sight
from sparse_tracking.sparse.models.parts.particles import PLAIN_FILTER, FilterSettings, redefault
from sparse_tracking.sparse.models.parts.patches import unit_patches
from sparse_tracking.sparse.models.parts.warps import SearchWindow, cut
from sparse_tracking.sparse.models.protocol import StaticTemplates
from sparse_tracking.sparse.models.templates import Templates, least, template_fit

_LIGHTEST = 1e-6


@dataclasses.dataclass(frozen=True, kw_only=True)
class KpcaSettings(FilterSettings):
    """Settings of `kpca`."""

    # Over a wider area its smooth distances find a chance match, which leads a hidden target off.
    position_noise: float = redefault("position_noise", 0.15)
    restraint: float = redefault("restraint", 8.0)
    patch_rows: int = setting(16, "A patch's height in pixels.", 6, 48)
    patch_columns: int = setting(16, "A patch's width in pixels.", 6, 48)
    templates: int = setting(10, "The most templates that the library holds.", 1, 64)
    anchors: int = setting(1, "Earliest templates that are never replaced.", 0, 64)
    sharpness: float = setting(
        15.0, "Log likelihood lost per unit of distance from a template.", 0.1, 1e8
    )
    novelty: float = setting(
        0.2, "The target becomes a template when its two distances sum to more.", 0.0, 20.0
    )
    learning_rate: float = setting(
        0.05, "How fast templates and subspaces that match gain weight (alpha).", 0.001, 1.0
    )
    subspaces: int = setting(2, "Nonlinear subspaces in the mixture.", 1, 8)
    samples: int = setting(16, "Latest results that each subspace keeps.", 2, 128)
    components: int = setting(6, "Principal components of each subspace.", 1, 64)
    interval: int = setting(5, "Frames between additions to a subspace.", 1, 1000)
    kernel_width: float = setting(1.0, "Of the Gaussian kernel. Wider is more linear.", 0.1, 10.0)
    residual_variance: float = setting(
        0.01, "Variance outside the subspaces. Lower gives them more say.", 1e-4, 10.0
    )


class Memory(NamedTuple):
    """The library, whose empty places have no weight, and the stacked subspaces with theirs."""

    library: Templates
    subspaces: subspace.Subspace
    mixture: jax.Array
    frames: jax.Array


def trust(weights: jax.Array, matched: jax.Array, rate: float) -> jax.Array:
    """Return equation 14, normalised so that it also holds when several match, or none."""
    weights += rate * matched.astype(weights.dtype)
    weights = jnp.where(weights > 0, jnp.maximum(weights, _LIGHTEST), 0)
    return weights / weights.sum()


class Kpca(ParticleModel[KpcaSettings, Memory]):
    """Weighs a particle by the product of three likelihoods."""

    def __init__(self, settings: KpcaSettings, device: str, static: StaticTemplates | None) -> None:
        self._shape = settings.patch_rows, settings.patch_columns
        self._kernel = subspace.gaussian_kernel(settings.kernel_width)
        super().__init__(settings, device, [self._shape])

    def start(self, window: SearchWindow, pose: jax.Array, known: jax.Array) -> Memory:
        """Begin with one template, and subspaces of displaced patches."""
        settings = self.settings
        count = settings.subspaces
        patches = unit_patches(self.first_patches(window, pose, count * settings.samples)).T
        weights = jnp.eye(1, settings.templates, dtype=patches.dtype)[0]
        subspaces = jax.vmap(
            lambda samples: subspace.span(
                samples, self._kernel, settings.components, settings.residual_variance
            )
        )(patches.reshape(count, settings.samples, -1))
        library = Templates(weights[:, None] * patches[:1], weights)
        return Memory(library, subspaces, jnp.full(count, 1 / count, patches.dtype), jnp.int32(0))

    def weigh(self, memory: Memory, window: SearchWindow, poses: jax.Array) -> jax.Array:
        """Return the log of equation 13 times equation 30."""
        patches = unit_patches(cut(window, poses))
        matching = self._matching(memory, self._distances(memory, patches))
        likelihoods = self._subspace_likelihoods(memory, patches)
        return matching + jax.nn.logsumexp(jnp.log(memory.mixture)[:, None] + likelihoods, axis=0)

    def fit(self, memory: Memory, patch: jax.Array) -> Fit:
        """Code the target over the library."""
        return template_fit(memory.library.patches, unit_patches(patch)[:, 0])

    def learn(self, memory: Memory, sight: Sight) -> Memory:
        """Update the library (section IV.C) and the likeliest subspace (section V.B)."""
        settings, patch = self.settings, unit_patches(sight.look)[:, 0]
        best = self._subspace_likelihoods(memory, patch[:, None])[:, 0].argmax()

        def absorb(stack: subspace.Subspace) -> subspace.Subspace:
            old = jax.tree.map(lambda array: array[best], stack)
            new = subspace.absorb(old, patch, self._kernel, settings.residual_variance)
            return subspace.Subspace(*(a.at[best].set(b) for a, b in zip(stack, new, strict=True)))

        due = memory.frames % settings.interval == 0
        return Memory(
            self._library_with(memory, patch),
            jax.lax.cond(due, absorb, lambda stack: stack, memory.subspaces),
            trust(memory.mixture, jnp.arange(settings.subspaces) == best, settings.learning_rate),
            memory.frames + 1,
        )

    def _library_with(self, memory: Memory, patch: jax.Array) -> Templates:
        settings, (patches, weights) = self.settings, memory.library
        distances = self._distances(memory, patch[:, None])
        novel = self._matching(memory, distances)[0] < -settings.sharpness * settings.novelty
        matched = (weights > 0) & (distances.sum(axis=(0, 2)) < settings.novelty)
        # An empty place goes first, also among the anchors'.
        empty = (weights == 0) & least(weights, 0)
        chosen = novel & jnp.where(empty.any(), empty, least(weights, settings.anchors))
        weights = trust(jnp.where(chosen, 0, weights), matched | chosen, settings.learning_rate)
        return Templates(jnp.where(chosen[:, None], patch[None], patches), weights)

    def _distances(self, memory: Memory, patches: jax.Array) -> jax.Array:
        """Return both distances from every template, `(2, templates, count)`."""
        pair = memory.library.patches, patches, self._shape
        return jnp.stack([image_euclidean(*pair), image_weighted(*pair)])

    def _matching(self, memory: Memory, distances: jax.Array) -> jax.Array:
        terms = jnp.log(memory.library.weights)[None, :, None] - self.settings.sharpness * distances
        return jnp.asarray(jax.nn.logsumexp(terms, axis=1)).sum(axis=0)

    def _subspace_likelihoods(self, memory: Memory, patches: jax.Array) -> jax.Array:
        """Return the log of equation 16 for each subspace, `(subspaces, count)`."""
        noise = self.settings.residual_variance
        distances = jax.vmap(lambda one: subspace.mahalanobis(one, patches, self._kernel, noise))(
            memory.subspaces
        )
        return -(distances + memory.subspaces.log_volume[:, None]) / 2


MODEL, SETTINGS = Kpca, KpcaSettings
PAPER = dataclasses.replace(
    KpcaSettings(**PLAIN_FILTER),
    patch_rows=24,
    patch_columns=30,
    anchors=0,
    novelty=0.5,
    interval=1,
)
