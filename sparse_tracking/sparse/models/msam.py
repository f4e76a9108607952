"""The multi-part subspace appearance model.

Zhang, Cai, Tian and Yang, "Visual Tracking via Sparse Representation Based Linear Subspace Model".
"""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import cv2
import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.settings import setting
from sparse_tracking.sparse.models.particle_model import Fit, ParticleModel, Sight
from sparse_tracking.sparse.models.parts.particles import PLAIN_FILTER, FilterSettings, redefault
from sparse_tracking.sparse.models.parts.patches import join_blocks, split_blocks, unit_patches
from sparse_tracking.sparse.models.parts.warps import SearchWindow, cut, make_grid
from sparse_tracking.sparse.models.protocol import StaticTemplates
from sparse_tracking.sparse.solvers.lasso import signed_lasso

_ITERATIONS = 20
_PART_FLOOR = 0.01
"""A part whose variance is under this stays faint, so that noise is not made a feature."""

_MOST_TRAINING = 64


@dataclasses.dataclass(frozen=True, kw_only=True)
class MsamSettings(FilterSettings):
    """Settings of `msam`."""

    position_noise: float = redefault("position_noise", 0.3)
    restraint: float = redefault("restraint", 5.0)
    growth: float = redefault("growth", 1.0)
    aspect_noise: float = redefault("aspect_noise", 0.01)
    surround: float = redefault("surround", 2.8)
    part_rows: int = setting(4, "Parts from top to bottom.", 1, 8)
    part_columns: int = setting(4, "Parts from left to right.", 1, 8)
    part_side: int = setting(6, "A part's width and height, in patch pixels.", 3, 32)
    atoms: int = setting(24, "Samples in each part's dictionary, beside training crops.", 2, 256)
    anchors: int = setting(4, "First-frame samples that are never replaced.", 0, 256)
    interval: int = setting(5, "Frames between additions to the dictionaries.", 1, 1000)
    dimensions: int = setting(4, "Samples that span a part's subspace.", 1, 16)
    span_first: bool = setting(True, "The first frame's sample is always one of them.")
    penalty: float = setting(0.05, "The l1 penalty with which the samples are chosen.", 1e-4, 1.0)
    sharpness: float = setting(
        70.0, "Log likelihood lost per unit of the parts' mean distance.", 0.1, 1e8
    )
    good_likelihood: float = setting(
        0.7, "Above this a part is learned, and below it its subspace is chosen anew.", 0.0, 1.0
    )
    poor_likelihood: float = setting(
        0.45, "Below this a part counts as occluded, and nothing of it is learned.", 0.0, 1.0
    )
    training: str = setting("", "A folder of crops of the target, to add to the dictionaries.")


class PartSubspace(NamedTuple):
    """One part's `(pixels,)` mean, `(dimensions, pixels)` orthonormal basis and weight."""

    mean: jax.Array
    basis: jax.Array
    reliability: jax.Array


class Memory(NamedTuple):
    """`(parts, atoms, pixels)` dictionaries, how often each was added to, and the subspaces."""

    dictionaries: jax.Array
    additions: jax.Array
    subspaces: PartSubspace
    frames: jax.Array


def orthonormalise(vectors: jax.Array) -> jax.Array:
    """Run Gram-Schmidt over the rows. One that adds no direction becomes zero."""

    def add(number: jax.Array, basis: jax.Array) -> jax.Array:
        rest = vectors[number] - basis @ vectors[number] @ basis
        rest -= basis @ rest @ basis
        length = jnp.linalg.norm(rest)
        return basis.at[number].set(jnp.where(length > 1e-3, rest / (length + 1e-12), 0))

    return jnp.asarray(jax.lax.fori_loop(0, len(vectors), add, jnp.zeros_like(vectors)))


def choose_subspace(
    dictionary: jax.Array, part: jax.Array, dimensions: int, penalty: float, first: bool = False
) -> PartSubspace:
    """Span a subspace by the samples with the largest coefficients (equations 6 and 9).

    With `first`, the dictionary's first sample is among them. Otherwise the latest samples crowd
    it out, and nothing draws a box that has slipped back to the target.
    """
    correlations = dictionary @ part
    code = signed_lasso(dictionary @ dictionary.T, correlations, penalty, _ITERATIONS)
    # Where the code has too few coefficients, the most similar samples fill up.
    ranks = jnp.abs(code) + 1e-4 * correlations
    if first:
        ranks = ranks.at[0].set(jnp.inf)
    chosen = jax.lax.top_k(ranks, min(dimensions, len(dictionary)))[1]
    samples = dictionary[chosen]
    mean, residual = samples.mean(axis=0), jnp.linalg.norm(part - code[chosen] @ samples)
    return PartSubspace(mean, orthonormalise(samples - mean[None]), jnp.exp(-residual))


def residuals(subspace: PartSubspace, parts: jax.Array) -> jax.Array:
    """Return what the subspace leaves of `(pixels, count)` parts (inside equation 7's norm)."""
    centred = parts - subspace.mean[:, None]
    return centred - subspace.basis.T @ (subspace.basis @ centred)


def update_rule(likelihoods: jax.Array, good: float, poor: float) -> tuple[jax.Array, jax.Array]:
    """Say which of `(rows, columns)` parts are learned, and which get a new subspace (figure 4)."""
    sure = likelihoods > good
    changed = ~sure & (likelihoods > poor)
    around = jnp.pad(sure, 1)
    beside = around[:-2, 1:-1] | around[2:, 1:-1] | around[1:-1, :-2] | around[1:-1, 2:]
    return sure | (changed & beside), changed


class Msam(ParticleModel[MsamSettings, Memory]):
    """Weighs each part of a particle by its distance from that part's subspace."""

    def __init__(self, settings: MsamSettings, device: str, static: StaticTemplates | None) -> None:
        self._layout = (settings.part_rows, settings.part_columns), settings.part_side
        # Normalising a part undoes the taper, so it is put back as the part's weight.
        self._say = make_grid(self._layout[0], settings.context, settings.taper).weights ** 2
        shape = settings.part_rows * settings.part_side, settings.part_columns * settings.part_side
        crops = _training_crops(Path(settings.training)) if settings.training else []
        super().__init__(settings, device, [shape], crops)

    def start(self, window: SearchWindow, pose: jax.Array, known: jax.Array) -> Memory:
        """Fill the dictionaries from the first frame and the training crops (equation 5)."""
        first = self.first_patches(window, pose, self.settings.atoms)
        dictionaries = self._parts(jnp.concatenate([first, known], axis=1)).swapaxes(1, 2)
        subspaces = self._subspaces(dictionaries, dictionaries[:, 0])
        return Memory(
            dictionaries, jnp.zeros(len(dictionaries), jnp.int32), subspaces, jnp.int32(0)
        )

    def weigh(self, memory: Memory, window: SearchWindow, poses: jax.Array) -> jax.Array:
        """Return the log of equation 11, with the reliabilities as exponents."""
        parts = self._parts(cut(window, poses))
        # A plain part is short, and so near every subspace. What it lacks counts as unexplained.
        lacking = jnp.maximum(1 - (parts**2).sum(axis=1), 0)
        distances = jnp.sqrt(self._distances(memory, parts) ** 2 + lacking)
        weights = memory.subspaces.reliability * self._say
        return -self.settings.sharpness * (weights @ distances) / weights.sum()

    def fit(self, memory: Memory, patch: jax.Array) -> Fit:
        """Project each part on its subspace."""
        parts = self._parts(patch)
        projections = parts - jax.vmap(residuals)(memory.subspaces, parts)
        return Fit(
            join_blocks(parts, *self._layout)[:, 0],
            join_blocks(projections, *self._layout)[:, 0],
            join_blocks(memory.dictionaries.swapaxes(1, 2), *self._layout).T,
        )

    def learn(self, memory: Memory, sight: Sight) -> Memory:
        """Update dictionaries and subspaces, part by part (section II.F)."""
        settings, seen = self.settings, self._parts(sight.look)
        parts, distances = seen[..., 0], self._distances(memory, seen)[:, 0]
        likelihoods = jnp.exp(-distances).reshape(self._layout[0])
        add, changed = update_rule(likelihoods, settings.good_likelihood, settings.poor_likelihood)
        add = add.ravel() & (memory.frames % settings.interval == 0)
        add &= settings.anchors < settings.atoms
        slots = settings.atoms - 1 - memory.additions % max(settings.atoms - settings.anchors, 1)
        chosen = add[:, None] & (jnp.arange(memory.dictionaries.shape[1])[None] == slots[:, None])
        # The subspaces come from the dictionaries as they were: a part would only choose itself.
        subspaces = jax.tree.map(
            lambda new, old: jax.vmap(jnp.where)(changed.ravel(), new, old),
            self._subspaces(memory.dictionaries, parts),
            memory.subspaces,
        )
        dictionaries = jnp.where(chosen[..., None], parts[:, None], memory.dictionaries)
        additions = memory.additions + add.astype(jnp.int32)
        return Memory(dictionaries, additions, subspaces, memory.frames + 1)

    def _parts(self, patches: jax.Array) -> jax.Array:
        return unit_patches(split_blocks(patches, *self._layout), _PART_FLOOR)

    def _distances(self, memory: Memory, parts: jax.Array) -> jax.Array:
        return jnp.asarray(jnp.linalg.norm(jax.vmap(residuals)(memory.subspaces, parts), axis=1))

    def _subspaces(self, dictionaries: jax.Array, parts: jax.Array) -> PartSubspace:
        choice = self.settings.dimensions, self.settings.penalty, self.settings.span_first
        return jax.vmap(lambda d, p: choose_subspace(d, p, *choice))(dictionaries, parts)


def _training_crops(folder: Path) -> list[Image]:
    """Return the pictures in `folder`, evenly thinned out where there are many."""
    if not folder.is_dir():
        raise InputError(f"msam.training: {folder} is not a folder")
    paths = [
        path
        for path in sorted(folder.iterdir())
        if path.is_file() and cv2.haveImageReader(str(path))
    ]
    if not paths:
        raise InputError(f"msam.training: {folder} holds no pictures")
    crops = []
    for number in np.linspace(0, len(paths) - 1, min(len(paths), _MOST_TRAINING), dtype=int):
        try:
            crops.append(
                check_frame(
                    cv2.imread(str(paths[number]), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
                )
            )
        except (InputError, cv2.error) as error:
            raise InputError(
                f"msam.training: {paths[number]} is damaged, or smaller than 2x2"
            ) from error
    return crops


MODEL, SETTINGS = Msam, MsamSettings
PAPER = dataclasses.replace(
    MsamSettings(**PLAIN_FILTER),
    particles=400,
    position_noise=0.0,
    pixel_noise=4.0,
    scale_noise=0.02,
    aspect_noise=0.002,
    rotation_noise=0.0,
    part_rows=3,
    part_columns=3,
    part_side=6,
    interval=1,
    span_first=False,
    sharpness=9.0,
)
