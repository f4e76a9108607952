"""PS-L1: the templates are coded over the candidates, so a frame takes ten solves, not hundreds.

Shi, Wei, Fu and Jiang, "A Parallel Search Strategy Based on Sparse Representation for Infrared
Target Tracking".
"""

import dataclasses
import math

import jax
import jax.numpy as jnp

from sparse_tracking.settings import setting
from sparse_tracking.sparse.models.l1 import TemplateSettings
from sparse_tracking.sparse.models.particle_model import Fit, ParticleModel, Sight
from sparse_tracking.sparse.models.parts.particles import PLAIN_FILTER, redefault
from sparse_tracking.sparse.models.parts.patches import unit_patches
from sparse_tracking.sparse.models.parts.warps import SearchWindow, cut
from sparse_tracking.sparse.models.protocol import StaticTemplates
from sparse_tracking.sparse.models.templates import code_over_candidates, least, template_fit


@dataclasses.dataclass(frozen=True, kw_only=True)
class PsL1Settings(TemplateSettings):
    """Settings of `ps_l1`."""

    particles: int = redefault("particles", 450)
    restraint: float = redefault("restraint", 2.0)
    templates: int = setting(10, "Target templates, each of which is one solve.", 2, 64)
    anchors: int = setting(2, "First-frame templates that are never replaced.", 0, 64)
    shortlist: int = setting(
        24, "Only this many candidates, those most like a template, are coded over.", 4, 1000
    )
    penalty: float = setting(0.1, "The l1 penalty (λ). Higher picks fewer candidates.", 1e-4, 1.0)
    iterations: int = setting(15, "Solver steps for each template.", 1, 1000)
    sharpness: float = setting(
        5.0, "How much more say the templates with small errors have (tau).", 0.0, 1000.0
    )
    angle: float = setting(
        30.0, "A template more degrees than this from the target is replaced.", 0.0, 180.0
    )


def fuse(codes: jax.Array, errors: jax.Array, sharpness: float) -> jax.Array:
    """Return the candidates' weights from `(templates, candidates)` codes (equations 5 to 7)."""
    fused = jax.nn.softmax(-sharpness * errors) @ codes + 1e-12
    return fused / fused.sum()


class PsL1(ParticleModel[PsL1Settings, jax.Array]):
    """Its memory is the `(count, pixels)` templates."""

    def __init__(self, settings: PsL1Settings, device: str, static: StaticTemplates | None) -> None:
        super().__init__(settings, device, settings.shapes)

    def start(self, window: SearchWindow, pose: jax.Array, known: jax.Array) -> jax.Array:
        """Cut the first templates."""
        return unit_patches(self.first_patches(window, pose, self.settings.templates)).T

    def weigh(self, memory: jax.Array, window: SearchWindow, poses: jax.Array) -> jax.Array:
        """Return the log of the fused codes, whose mean pose is equation 8."""
        settings, patches = self.settings, unit_patches(cut(window, poses))
        chosen, codes, errors = code_over_candidates(
            memory, patches, settings.shortlist, settings.penalty, settings.iterations
        )
        weights = fuse(codes, errors, settings.sharpness)
        return jnp.full(poses.shape[1], -jnp.inf, poses.dtype).at[chosen].set(jnp.log(weights))

    def fit(self, memory: jax.Array, patch: jax.Array) -> Fit:
        """Code the target over the templates."""
        return template_fit(memory, unit_patches(patch)[:, 0])

    def learn(self, memory: jax.Array, sight: Sight) -> jax.Array:
        """Replace the template at the widest angle, if that is too wide (section 3.3)."""
        patch = unit_patches(sight.look)[:, 0]
        cosines = memory @ patch
        far = cosines < math.cos(math.radians(self.settings.angle))
        chosen = far & least(cosines, self.settings.anchors)
        return jnp.where(chosen[:, None], patch[None], memory)


MODEL, SETTINGS = PsL1, PsL1Settings
PAPER = dataclasses.replace(
    PsL1Settings(**PLAIN_FILTER),
    particles=400,
    estimate="mean",
    templates=10,
    anchors=0,
    shortlist=400,
    iterations=50,
    angle=40.0,
)
