"""The l1 tracker, with simultaneous recognition and the options of L1-APG.

Mei and Ling, "Robust Visual Tracking and Vehicle Classification via Sparse Representation".
Bao, Wu, Ling and Ji, "Real Time Robust L1 Tracker Using Accelerated Proximal Gradient Approach".
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.settings import setting
from sparse_tracking.sparse.models.particle_model import Fit, ParticleModel, Sight
from sparse_tracking.sparse.models.parts.particles import PLAIN_FILTER, FilterSettings
from sparse_tracking.sparse.models.parts.patches import in_box, unit_patches, without_context
from sparse_tracking.sparse.models.parts.warps import SearchWindow, cut
from sparse_tracking.sparse.models.protocol import StaticTemplates
from sparse_tracking.sparse.models.templates import Templates, equally_weighted, renew
from sparse_tracking.sparse.solvers.proximal import soft_threshold
from sparse_tracking.sparse.solvers.trivial import Code, code_with_trivial

SHAPES = ((15, 12), (12, 15), (18, 10), (10, 18))
"""Rows and columns of a template. The first box's proportions choose among them."""

_TARGET_ITERATIONS = 2
_GALLERY_ITERATIONS = 10


@dataclasses.dataclass(frozen=True, kw_only=True)
class TemplateSettings(FilterSettings):
    """The size of a template, for `l1` and `ps_l1`."""

    template_rows: int = setting(
        0, "A template's rows. With 0 for both sides, it has 180 pixels in the box's shape.", 0, 64
    )
    template_columns: int = setting(0, "Its columns. With 0 for one side, it is square.", 0, 64)

    @property
    def shapes(self) -> tuple[tuple[int, int], ...]:
        """The shapes from which the first box chooses."""
        rows, columns = self.template_rows, self.template_columns
        return ((rows or columns, columns or rows),) if rows or columns else SHAPES


@dataclasses.dataclass(frozen=True, kw_only=True)
class L1Settings(TemplateSettings):
    """Settings of `l1`."""

    templates: int = setting(10, "Target templates (n). More remember more views.", 2, 64)
    anchors: int = setting(2, "First-frame templates that are never replaced.", 0, 64)
    template_norm: float = setting(
        1.0, "The templates' mean length. Shorter ones lose to the trivial templates.", 0.01, 10.0
    )
    penalty: float = setting(
        0.05, "The l1 penalty (λ). Lower treats more of the error as occlusion.", 1e-4, 1.0
    )
    iterations: int = setting(1, "Solver steps for each particle, after its warm start.", 1, 1000)
    sharpness: float = setting(
        30.0, "Log likelihood lost per unit of squared error. Higher trusts fewer.", 0.1, 1e8
    )
    similarity: float = setting(
        0.9, "The target becomes a template below this cosine to its main one (τ).", 0.0, 1.0
    )
    trivial_ridge: float = setting(
        0.0,
        "L1-APG: quadratic penalty on the trivial coefficients (μ); off when occluded.",
        0.0,
        100.0,
    )
    occlusion_limit: float = setting(
        1.0, "L1-APG: above this hidden share the target is occluded, and not learned.", 0.0, 1.0
    )
    gallery_alone: bool = setting(
        True, "Score the classes by coding over the gallery alone, not beside the templates."
    )


class Memory(NamedTuple):
    """The dynamic templates, the `(count, pixels)` static ones, and whether it was occluded.

    A gallery's pictures show nothing around the box, so they use only the pixels `inside` it.
    """

    dynamic: Templates
    static: jax.Array
    inside: jax.Array
    occluded: jax.Array


class L1(ParticleModel[L1Settings, Memory]):
    """Codes each particle over target and trivial templates, and weighs it by the error."""

    recognises = True

    def __init__(self, settings: L1Settings, device: str, static: StaticTemplates | None) -> None:
        classes = np.zeros(0, int) if static is None else static.classes
        self._members = np.eye(classes.max(initial=-1) + 1, dtype=np.float32)[:, classes]
        super().__init__(
            settings, device, settings.shapes, () if static is None else list(static.crops)
        )

    def start(self, window: SearchWindow, pose: jax.Array, known: jax.Array) -> Memory:
        """Cut the first templates (section 4.4; Algorithm 2, lines 2 and 4)."""
        patches = unit_patches(self.first_patches(window, pose, self.settings.templates))
        inside = in_box(window.grid)
        static = self.settings.template_norm * without_context(inside, known).T
        return Memory(equally_weighted(patches), static, inside, jnp.array(False))

    def weigh(self, memory: Memory, window: SearchWindow, poses: jax.Array) -> jax.Array:
        """Return the log of equation 12, or with a gallery of equation 17 for the best class."""
        atoms, patches = self._atoms(memory), unit_patches(cut(window, poses))
        codes = jax.vmap(
            lambda patch: self._code(memory, atoms, patch, self.settings.iterations), 1, 1
        )(patches)
        kept = np.ones((max(len(self._members), 1), len(atoms)), np.float32)
        kept[: len(self._members), self.settings.templates :] = self._members
        codes = codes[None] * kept[:, :, None]
        # The squared error less the patch's own energy, so that a flat patch explains nothing.
        errors = codes * ((atoms @ atoms.T)[None] @ codes - 2 * (atoms @ patches)[None])
        return -self.settings.sharpness * errors.sum(axis=1).min(axis=0)

    def fit(self, memory: Memory, patch: jax.Array) -> Fit:
        """Code the target, and score the classes (equation 18)."""
        atoms, patch, count = (
            self._atoms(memory),
            unit_patches(patch)[:, 0],
            self.settings.templates,
        )
        iterations = max(self.settings.iterations, _TARGET_ITERATIONS)
        code = self._code(memory, atoms, patch, iterations)
        fit = Fit(patch, code @ atoms, memory.dynamic.patches, code[:count])
        if not len(self._members):
            return fit
        static_code = code[count:]
        if self.settings.gallery_alone:
            iterations = max(iterations, _GALLERY_ITERATIONS)
            boxed = without_context(memory.inside, patch[:, None])[:, 0]
            static_code = self._code(memory, memory.static, boxed, iterations)
        # Without a floor, one zero would ban a class for ever (Algorithm 2, line 15).
        sums = self._members @ static_code + 1e-3
        return fit._replace(class_scores=sums / sums.sum())

    def coefficients(self, memory: Memory, fit: Fit) -> Code:
        """Return the code that `fit` found, for templates of unit length."""
        lengths = jnp.linalg.norm(self._atoms(memory)[: self.settings.templates], axis=1)
        trivial = soft_threshold(fit.patch - fit.reconstruction, self.settings.penalty / 2)
        return Code(fit.details * lengths, trivial)

    def learn(self, memory: Memory, sight: Sight) -> Memory:
        """Run Algorithm 1, unless the target is occluded."""
        patch, code, old = unit_patches(sight.look)[:, 0], sight.fit.details, memory.dynamic
        novel = old.patches[code.argmax()] @ patch < self.settings.similarity
        new = renew(old, patch, code, novel, self.settings.anchors)
        occluded = sight.occluded_share > self.settings.occlusion_limit
        dynamic = jax.tree.map(lambda kept, renewed: jnp.where(occluded, kept, renewed), old, new)
        return memory._replace(dynamic=dynamic, occluded=occluded)

    def _atoms(self, memory: Memory) -> jax.Array:
        """Return the dynamic templates, as long as their weights say, then the static ones."""
        lengths = memory.dynamic.weights * (self.settings.templates * self.settings.template_norm)
        return jnp.concatenate([memory.dynamic.patches * lengths[:, None], memory.static])

    def _code(
        self, memory: Memory, atoms: jax.Array, patch: jax.Array, iterations: int
    ) -> jax.Array:
        ridge = jnp.where(memory.occluded, 0.0, self.settings.trivial_ridge)
        return code_with_trivial(atoms, patch, self.settings.penalty, iterations, ridge).target


MODEL, SETTINGS = L1, L1Settings
PAPER = dataclasses.replace(
    L1Settings(**PLAIN_FILTER),
    particles=300,
    position_noise=0.0,
    pixel_noise=4.0,
    scale_noise=0.042,
    aspect_noise=0.042,
    rotation_noise=0.007,
    momentum=1.0,
    templates=10,
    anchors=0,
    template_norm=0.1,
    penalty=0.01,
    iterations=30,
    sharpness=5000.0,
    similarity=0.5,
    trivial_ridge=0.0,
    occlusion_limit=1.0,
    gallery_alone=False,
)
