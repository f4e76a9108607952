"""The particle filter: motion, weighing and resampling.

Mei and Ling, "Robust Visual Tracking and Vehicle Classification via Sparse Representation",
section 3.
"""

import dataclasses
import math
import zlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.settings import Settings, setting
from sparse_tracking.sparse.models.parts.warps import Pose

REACH = 3.0
"""The noise is cut off at this many standard deviations."""

_VELOCITY_FRAMES = 3
_NARROWING = 0.3
"""A round's position noise over the last one's: about the gap between that one's particles."""

_DISC = 2.0
"""The radius, in deviations, of an evenly filled disc."""

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_TABLE_PLACES = 65521


@dataclasses.dataclass(frozen=True, kw_only=True)
class FilterSettings(Settings):
    """What the five models that follow the papers have in common."""

    particles: int = setting(360, "Candidates a frame (N). More are steadier and slower.", 32, 4000)
    rounds: int = setting(
        3, "The particles are spent in this many rounds, each around the last one's best.", 1, 4
    )
    spread: str = setting(
        "even",
        "The first of several rounds fills a disc evenly and varies only the position; "
        "or it is normal noise like the others.",
        choices=("even", "normal"),
    )
    position_noise: float = setting(
        0.36, "Deviation of the position, as a share of the size. Raise for jerky motion.", 0.0, 1.0
    )
    pixel_noise: float = setting(
        1.5, "Deviation of the position in pixels, added to `position_noise`.", 0.0, 100.0
    )
    restraint: float = setting(
        4.0, "Log likelihood lost per deviation from the expected position.", 0.0, 100.0
    )
    scale_noise: float = setting(
        0.018, "Relative deviation of the size. Higher follows faster and drifts more.", 0.0, 0.2
    )
    growth: float = setting(
        3.0,
        "Log likelihood gained per unit of log size. It offsets a poor match's pull to shrink.",
        0.0,
        100.0,
    )
    aspect_noise: float = setting(0.005, "Relative deviation of the proportions.", 0.0, 0.2)
    rotation_noise: float = setting(0.005, "Deviation of rotation and skew, in radians.", 0.0, 0.2)
    momentum: float = setting(
        0.4, "Share of the last three frames' mean velocity that carries over.", 0.0, 1.0
    )
    estimate: str = setting(
        "mean", "Report the particles' weighted mean, or the best one.", choices=("mean", "best")
    )
    context: float = setting(
        1.5, "A patch covers this many times the box. The outline holds the size.", 1.0, 2.0
    )
    taper: float = setting(
        0.6, "A pixel on the box's outline counts exp(-taper) times the centre.", 0.0, 2.0
    )
    surround: float = setting(
        1.8,
        "Level and contrast are evened out over this many patch pixels. 0 leaves them.",
        0.0,
        16.0,
    )
    blend: float = setting(
        0.08,
        "A frame's share in the running mean of the target, which is what is learned. "
        "Higher adapts sooner and drifts more.",
        0.001,
        1.0,
    )
    perturbation: float = setting(
        0.015, "How far the first templates are displaced, as a share of the box.", 0.0, 0.2
    )


PLAIN_FILTER: dict[str, Any] = {
    "particles": 300,
    "rounds": 1,
    "spread": "normal",
    "position_noise": 0.12,
    "restraint": 0.0,
    "scale_noise": 0.015,
    "growth": 0.0,
    "rotation_noise": 0.002,
    "momentum": 0.0,
    "estimate": "best",
    "context": 1.0,
    "taper": 0.0,
    "surround": 0.0,
    "blend": 1.0,
}
"""The papers' filter: our departures are off, and the noise is what one round can cover."""


def redefault(name: str, default: Any) -> Any:
    """Declare the field `name` of `FilterSettings` again, with a model's own default."""
    metadata = FilterSettings.__dataclass_fields__[name].metadata
    return dataclasses.field(default=default, metadata=metadata)


def deviations(settings: FilterSettings, size: float) -> tuple[float, ...]:
    """Return the standard deviations of the process noise for a target of `size` (equation 4)."""
    position = settings.position_noise * size + settings.pixel_noise
    turn = settings.rotation_noise
    return position, position, settings.scale_noise, settings.aspect_noise, turn, turn


def reach(settings: FilterSettings) -> float:
    """Return how many deviations from the expected position the particles may land."""
    return _DISC + _NARROWING if _starts_evenly(settings) else REACH


def remember_place(places: tuple[Pose, ...], pose: Pose) -> tuple[Pose, ...]:
    """Add a pose to the few that `predict` needs."""
    return (*places[-_VELOCITY_FRAMES:], pose)


def predict(places: tuple[Pose, ...], momentum: float) -> Pose:
    """Move the last pose by the mean of the last measured displacements (equations 4 and 5)."""
    pose = places[-1].copy()
    pose[:2] += momentum * (pose[:2] - places[0][:2]) / max(len(places) - 1, 1)
    return pose


def table_place(seed: int, frame: int) -> int:
    """Return where in the table of random numbers a frame's draws begin."""
    return zlib.crc32(f"{seed} {frame}".encode()) % _TABLE_PLACES


def normal_noise(place: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Return standard normal numbers.

    They are a stretch of a fixed table, because generating them would take a tenth of an update
    and much of the compilation.
    """
    count = math.prod(shape)
    table = np.random.RandomState(0).normal(size=_TABLE_PLACES + count).astype(np.float32)
    return jax.lax.dynamic_slice(table, (place,), (count,)).reshape(shape)


def draw(place: jax.Array, noise: jax.Array, settings: FilterSettings) -> jax.Array:
    """Return one frame's random numbers, `(rounds, 7, count)`.

    Six rows are the process noise, with `(6,)` deviations `noise`, over an area that narrows from
    round to round. The last row is uniform, for resampling.
    """
    normal = normal_noise(place, (settings.rounds, 7, settings.particles // settings.rounds))
    narrowing = np.ones((settings.rounds, 6, 1), np.float32)
    narrowing[:, :2] = _NARROWING ** np.arange(settings.rounds)[:, None, None]
    moves = jnp.clip(normal[:, :6], -REACH, REACH)
    if _starts_evenly(settings):
        # Few of these survive, for their position. Each would bring a random size along.
        disc = _sunflower(normal.shape[2], 2 * jnp.pi * normal[0, 0, 0])
        moves = moves.at[0].set(jnp.pad(disc, ((0, 4), (0, 0))))
    moves *= noise[None, :, None] * narrowing
    return jnp.concatenate([moves, (1 + jax.lax.erf(normal[:, 6:] / 2**0.5)) / 2], axis=1)


def _starts_evenly(settings: FilterSettings) -> bool:
    return settings.spread == "even" and settings.rounds > 1


def _sunflower(count: int, turn: jax.Array) -> jax.Array:
    """Return `(2, count)` points of unit deviation that leave no gap in a disc."""
    numbers = np.arange(count, dtype=np.float32)
    angles, radii = numbers * _GOLDEN_ANGLE + turn, _DISC * np.sqrt((numbers + 0.5) / count)
    return jnp.stack([jnp.cos(angles), jnp.sin(angles)]) * jnp.asarray(radii)[None]


def search(
    poses: jax.Array, draws: jax.Array, weigh: Callable[[jax.Array], jax.Array], estimate: str
) -> tuple[jax.Array, jax.Array]:
    """Diffuse, weigh and resample the particles, once for each round.

    Args:
        poses: `(6, count)`, equally weighted.
        draws: From `draw`.
        weigh: From poses to `(count,)` log likelihoods, which would underflow as likelihoods.
        estimate: `mean` or `best`.

    Returns:
        The resampled poses and the `(6,)` estimate.
    """

    def one_round(poses: jax.Array, drawn: jax.Array) -> tuple[jax.Array, jax.Array]:
        poses += drawn[:6]
        weights = jax.nn.softmax(weigh(poses))
        found = poses @ weights if estimate == "mean" else poses[:, weights.argmax()]
        return poses[:, resample(weights, drawn[6, 0])], found

    poses, estimates = jax.lax.scan(one_round, poses, draws)
    return poses, estimates[-1]


def resample(weights: jax.Array, offset: jax.Array) -> jax.Array:
    """Return the survivors' numbers by systematic resampling; `offset` is uniform in 0..1."""
    count = len(weights)
    ends = jnp.ceil(jnp.cumsum(weights) * count - offset).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(count, jnp.int32).at[ends[:-1]].add(1, mode="drop"))
