"""Enhanced Laplacian group-sparse tracking.

Bozorgtabar and Goecke, "Enhanced Laplacian Group Sparse Learning with Lifespan Outlier Rejection
for Visual Tracking".
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.imaging.images import Floats
from sparse_tracking.settings import setting
from sparse_tracking.sparse.models.particle_model import Fit, ParticleModel, Sight
from sparse_tracking.sparse.models.parts.particles import PLAIN_FILTER, FilterSettings, redefault
from sparse_tracking.sparse.models.parts.patches import join_blocks, split_blocks, unit_patches
from sparse_tracking.sparse.models.parts.warps import SearchWindow, cut, displaced, make_grid
from sparse_tracking.sparse.models.protocol import StaticTemplates
from sparse_tracking.sparse.models.templates import (
    Templates,
    code_over_candidates,
    equally_weighted,
    renew,
    template_fit,
)
from sparse_tracking.sparse.solvers.group import (
    group_sparse_code,
    normalised_laplacian,
    similarity_graph,
)

_LIFESPAN_ITERATIONS = 10
_BLOCK_FLOOR = 0.05
"""A block whose variance is under this stays faint, so that noise is not made a feature."""

_RING_WIDTH = 8 / 3
"""The farthest background template's distance over the nearest one's."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class ElgsSettings(FilterSettings):
    """Settings of `elgs`."""

    taper: float = redefault("taper", 0.45)
    blocks: int = setting(4, "Separately normalised blocks along each side of a patch.", 1, 8)
    block_side: int = setting(6, "A block's width and height, in patch pixels.", 3, 16)
    templates: int = setting(12, "Object templates.", 2, 128)
    anchors: int = setting(2, "First-frame object templates that are never replaced.", 0, 128)
    background_templates: int = setting(16, "Templates cut around the target each frame.", 1, 512)
    background_distance: float = setting(
        0.3, "The nearest of them is displaced by this share of the box.", 0.01, 1.0
    )
    background_weight: float = setting(
        0.3, "How far background coefficients count against a particle.", 0.0, 10.0
    )
    reject_outliers: bool = setting(
        True, "Code only the particles that help to explain the latest results."
    )
    lifespan: int = setting(
        5, "Results, the first and the latest, that a particle must help to explain.", 2, 32
    )
    lifespan_penalty: float = setting(0.01, "Higher rejects more particles as outliers.", 1e-4, 1.0)
    shortlist: int = setting(
        24, "At most this many particles, those most like the results, survive.", 4, 512
    )
    neighbours: int = setting(4, "Edges from each particle in the similarity graph.", 1, 32)
    locality: float = setting(
        0.5, "How far the graph rests on distances rather than reconstruction (rho).", 0.01, 1.0
    )
    smoothness: float = setting(0.5, "Higher gives neighbours more similar codes.", 0.0, 100.0)
    penalty: float = setting(0.5, "Higher makes the particles share fewer templates.", 0.0, 100.0)
    iterations: int = setting(10, "Steps of the accelerated proximal method.", 1, 1000)
    reach: float = setting(
        4.0, "The score falls to 1/e this many sizes from the expected place.", 0.01, 100.0
    )
    sharpness: float = setting(40.0, "Log likelihood gained per unit of score.", 0.1, 1e8)
    similarity: float = setting(
        0.9, "The target becomes a template when its cosine to all is below this.", 0.0, 1.0
    )


class Memory(NamedTuple):
    """Object templates, `(count, pixels)` background templates, and the lifespan's results."""

    objects: Templates
    background: jax.Array
    results: jax.Array


def spatial_scores(
    codes: jax.Array, objects: int, distances: jax.Array, background_weight: float = 1.0
) -> jax.Array:
    """Return equations 12 and 13 for `(templates, particles)` codes, object templates first.

    A negative difference is not weighted, which would favour the farthest particle.
    """
    difference = codes[:objects].sum(axis=0) - background_weight * codes[objects:].sum(axis=0)
    return jnp.where(difference > 0, jnp.exp(-distances) * difference, difference)


class Elgs(ParticleModel[ElgsSettings, Memory]):
    """Codes the plausible particles jointly, and prefers those that need no background."""

    def __init__(self, settings: ElgsSettings, device: str, static: StaticTemplates | None) -> None:
        self._layout = (settings.blocks, settings.blocks), settings.block_side
        self._block_weights = make_grid(self._layout[0], settings.context, settings.taper).weights
        side = settings.blocks * settings.block_side
        super().__init__(settings, device, [(side, side)])

    def start(self, window: SearchWindow, pose: jax.Array, known: jax.Array) -> Memory:
        """Cut object and background templates (section 6)."""
        objects = self._features(self.first_patches(window, pose, self.settings.templates))
        results = jnp.tile(objects.T[:1], (self.settings.lifespan, 1))
        return Memory(equally_weighted(objects), self._background(window, pose), results)

    def weigh(self, memory: Memory, window: SearchWindow, poses: jax.Array) -> jax.Array:
        """Reject outliers (equations 10 and 11), then code and score the rest (4 and 13)."""
        settings, patches = self.settings, self._features(cut(window, poses))
        chosen, present = self._survivors(memory, patches)
        signals = jnp.where(present[None], patches[:, chosen], 0)
        neighbours = min(settings.neighbours, len(chosen) - 1)
        graph = similarity_graph(signals.T @ signals, present, neighbours, settings.locality)
        atoms = jnp.concatenate([memory.objects.patches, memory.background])
        codes = group_sparse_code(
            atoms @ atoms.T,
            atoms @ signals,
            normalised_laplacian(graph),
            settings.smoothness,
            settings.penalty,
            settings.iterations,
        )
        x, y, size = poses[:3, chosen]
        distances = jnp.hypot(x, y) * jnp.exp(-size) / settings.reach
        scores = spatial_scores(codes, settings.templates, distances, settings.background_weight)
        rejected = jnp.full(poses.shape[1], -jnp.inf, poses.dtype)
        return rejected.at[chosen].set(jnp.where(present, settings.sharpness * scores, -jnp.inf))

    def fit(self, memory: Memory, patch: jax.Array) -> Fit:
        """Code the target over the object templates."""
        return template_fit(memory.objects.patches, self._features(patch)[:, 0])

    def learn(self, memory: Memory, sight: Sight) -> Memory:
        """Update the dictionary (section 6) and the lifespan's results."""
        patch, code = self._features(sight.look)[:, 0], sight.fit.details
        novel = (memory.objects.patches @ patch).max() < self.settings.similarity
        return Memory(
            renew(memory.objects, patch, code, novel, self.settings.anchors),
            self._background(sight.window, sight.pose),
            jnp.concatenate([memory.results[:1], memory.results[2:], patch[None]]),
        )

    def _survivors(self, memory: Memory, patches: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the numbers of the particles to code, and which of them are no outliers."""
        settings, count = self.settings, patches.shape[1]
        if not settings.reject_outliers:
            return jnp.arange(count), jnp.ones(count, bool)
        chosen, uses, _ = code_over_candidates(
            memory.results,
            patches,
            settings.shortlist,
            settings.lifespan_penalty,
            _LIFESPAN_ITERATIONS,
        )
        present = uses.sum(axis=0) > 0
        return chosen, present | ~present.any()

    def _features(self, patches: jax.Array) -> jax.Array:
        """Normalise each block (section 7.1), put back the taper, and normalise the whole."""
        blocks = unit_patches(split_blocks(patches, *self._layout), _BLOCK_FLOOR)
        blocks *= self._block_weights[:, None, None]
        return unit_patches(join_blocks(blocks, *self._layout), 1e-9)

    def _background(self, window: SearchWindow, pose: jax.Array) -> jax.Array:
        offsets = _ring(self.settings.background_templates, self.settings.background_distance)
        return self._features(cut(window, displaced(pose, offsets))).T


def _ring(count: int, nearest: float) -> Floats:
    """Return `(6, count)` offsets that fill a ring evenly, in opposite pairs."""
    pairs = np.arange(count) // 2
    radii = nearest * np.interp(pairs, [0, max(pairs[-1], 1)], [1, _RING_WIDTH])
    radii *= (-1) ** np.arange(count)
    angles = pairs * np.pi * (5**0.5 - 1) / 2
    offsets = np.stack([radii * np.cos(angles), radii * np.sin(angles)])
    return np.pad(offsets, ((0, 4), (0, 0))).astype(np.float32)


MODEL, SETTINGS = Elgs, ElgsSettings
PAPER = dataclasses.replace(
    ElgsSettings(**PLAIN_FILTER),
    particles=100,
    blocks=4,
    block_side=8,
    templates=50,
    anchors=0,
    background_templates=200,
    background_distance=0.15,
    background_weight=1.0,
    lifespan=5,
    lifespan_penalty=0.01,
    shortlist=100,
    locality=0.5,
    smoothness=0.5,
    penalty=0.5,
    iterations=10,
    sharpness=60.0,
    similarity=0.4,
)
