"""One frame of `guided`, as pure functions: propose, code, weigh."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.imaging.gradients import CELL
from sparse_tracking.sparse.models.guided import colours, correlation, dictionary, proposal
from sparse_tracking.sparse.models.guided.appearance import Appearance, TrainingSample, towards
from sparse_tracking.sparse.models.guided.grids import subpixel_peak
from sparse_tracking.sparse.models.guided.motion import independent_motion
from sparse_tracking.sparse.models.guided.settings import GuidedSettings
from sparse_tracking.sparse.models.guided.window import CELLS, Window
from sparse_tracking.sparse.models.protocol import LOOK_SHAPE

_RESIDUAL_WEIGHT = 1.0  # Of a particle's residual, against the response. Tuned on SOT.
_SHARPNESS = 18.0  # A score lower by the inverse of this weighs 1/e as much. Tuned on SOT.
_SAME_PLACE = 0.15  # Particles further from the best, in boxes, are not averaged. Tuned on SOT.
_SHIFT_GAIN = 0.5  # The share of a code's shift that is applied. Tuned on SOT.
_USUAL_RESIDUAL = 0.2  # At this residual a code's correction is taken as it is. Tuned on SOT.
_DOUBT = 2.0  # A residual higher by its inverse leaves 1/e of the correction. Tuned on SOT.
_OCCLUDED_EXCESS = 0.105  # Of a wholly hidden cell's outliers over the usual. Tuned on SOT.
_USUAL_RATE = 0.05  # Learning rate of what is usual for a cell. Tuned on SOT.
_HIDDEN_COST = 0.55  # What a wholly hidden target loses of its match. Tuned on SOT.
_FLAT = 1e-10  # A patch with under this share of the window's variance is flat. Chosen.
_FAST_SHARE = 4  # The fast path takes one particle in so many. Tuned on SOT.
NOISE_ROWS = 4093  # Of a table of noise, which is cheaper to read than to draw. Chosen.


class MotionPrior(NamedTuple):
    """What the host expects of a frame. It is handed over as one array of these five numbers.

    Attributes:
        across: `x` of the pose that the velocity leads to.
        down: Its `y`.
        reach: By how many of its sizes the target may be off that.
        follows: 1 if `Recent.picture` is of the frame before, so that motion can be seen.
        noise_row: Which of `NOISE_ROWS` draws of noise the particles get.
    """

    across: Any
    down: Any
    reach: Any
    follows: Any
    noise_row: Any


class Recent(NamedTuple):
    """What each frame hands to the next.

    Attributes:
        picture: Its window at half size.
        usual_trivial: The running mean of the trivial coefficients in each cell.
        frames: How many frames that mean is over.
    """

    picture: Any
    usual_trivial: Any
    frames: Any


NOTHING_RECENT = Recent(
    np.zeros((2 * CELLS + 2,) * 2, np.float32),
    np.zeros((dictionary.CELLS,) * 2, np.float32),
    np.float32(0),
)


class ParticleMean(NamedTuple):
    """The particles' weighted mean: a pose, and `dictionary.Coding`'s turn and trivial part."""

    pose: jax.Array
    turn: jax.Array
    trivial: jax.Array


def find(
    settings: GuidedSettings,
    fast: bool,
    appearance: Appearance,
    recent: Recent,
    window: Window,
    numbers: jax.Array,
) -> tuple[Recent, TrainingSample, jax.Array]:
    """Find the target in a window around its predicted box.

    On the `fast` path it is sought only at the filter's highest peak, with a few of the particles.

    Returns:
        What the next frame needs; what a model update needs; and in one array, for one copy to the
        host, the pose, the turn, the match, the occluded share, the share of the box by which
        motion and colours moved the peak, and the standardised picture in the box.
    """
    extent, correlator, prediction = appearance.extent, appearance.correlator, MotionPrior(*numbers)
    half, moving = proposal.halve(window), jnp.zeros((CELLS, CELLS), jnp.float32)
    if not fast:
        moving = jax.lax.cond(
            prediction.follows > 0,
            lambda: (
                settings.motion_weight * independent_motion(recent.picture, half[0], extent / 2)
            ),
            lambda: jnp.zeros((CELLS, CELLS), jnp.float32),
        )
    spectrum = proposal.spectrum_of(window.grey, half, moving)
    # The motion channel is kept out of the match: a target that stops is still there.
    by_look = correlation.correlate(correlator[:-1], spectrum[:-1])
    response = unaided = correlation.respond(by_look)
    if not fast:
        by_motion = correlation.correlate(correlator[-1:], spectrum[-1:])
        by_colour = colours.respond(appearance.histograms, colours.bins_of(half), extent / 2)
        response += correlation.respond(by_motion) + settings.colour_weight * by_colour
    coasted, reach = numbers[:2], prediction.reach * jnp.sqrt(extent.prod())
    response = proposal.with_prior(response, coasted * extent, reach)
    aid = jnp.float32(0)
    if not fast:
        apart = subpixel_peak(response) - subpixel_peak(
            proposal.with_prior(unaided, coasted * extent, reach)
        )
        aid = jnp.linalg.norm(apart / (extent / 2))
    count = max(settings.particles // _FAST_SHARE, 2) if fast else settings.particles
    noise = noise_rows(prediction.noise_row, (count + 1) // 2)
    poses = proposal.draw(noise, response, extent, None if fast else coasted, count)
    particles, weights = weigh(settings, appearance, window.grey, response, poses)
    found = ParticleMean(*(jnp.tensordot(weights, values, 1) for values in particles))
    hidden = occlusion(recent.usual_trivial, found.trivial)
    agreement = correlation.agreement(correlation.centred(by_look, found.pose[:2] * extent / CELL))
    match = jnp.clip(agreement / appearance.usual_agreement - _HIDDEN_COST * hidden.mean(), 0, 1)
    look, frames = _look(window.grey, extent, found.pose), recent.frames + 1
    usual = towards(recent.usual_trivial, found.trivial, jnp.maximum(_USUAL_RATE, 1 / frames))
    return (
        Recent(half[0], usual, frames),
        TrainingSample(found.pose, spectrum, hidden),
        jnp.concatenate(
            [found.pose, jnp.stack([found.turn, match, hidden.mean(), aid]), look.ravel()]
        ),
    )


def noise_rows(noise_row: jax.Array, rows: int) -> jax.Array:
    """Return `(rows, 4)` standard normal numbers from the table."""
    table = np.random.RandomState(0).randn(NOISE_ROWS + rows, 4).astype(np.float32)
    return jax.lax.dynamic_slice_in_dim(table, noise_row.astype(jnp.int32), rows)


def _look(grey: jax.Array, extent: jax.Array, pose: jax.Array) -> jax.Array:
    """Return the standardised picture in the box that `pose` stands for."""
    steps = (np.arange(LOOK_SHAPE[0], dtype=np.float32) + 0.5) / LOOK_SHAPE[0] - 0.5
    look = dictionary.patch_at(grey, extent, pose, steps).T
    look -= look.mean()
    variance = (look**2).mean()
    return look * jnp.where(variance > _FLAT, jax.lax.rsqrt(variance + _FLAT), 0)


def weigh(
    settings: GuidedSettings,
    appearance: Appearance,
    grey: jax.Array,
    response: jax.Array,
    poses: jax.Array,
) -> tuple[ParticleMean, jax.Array]:
    """Solve for each particle. Only those that stand with the best one get a weight."""
    extent = appearance.extent
    gains = jnp.array([_SHIFT_GAIN, _SHIFT_GAIN, settings.scale_gain, settings.aspect_gain], "f4")

    def follow(pose: jax.Array) -> tuple[ParticleMean, jax.Array]:
        coding = dictionary.code(appearance.dictionary, dictionary.describe(grey, extent, pose))
        # A code that explains little says little about size.
        trust = jnp.exp(_DOUBT * (_USUAL_RESIDUAL - coding.residual))
        score = proposal.height_at(response, extent, pose)
        corrected = ParticleMean(pose - trust * gains * coding.error, coding.turn, coding.trivial)
        return corrected, score - _RESIDUAL_WEIGHT * coding.residual

    particles, scores = jax.vmap(follow)(poses)
    apart = jnp.abs(poses[:, :2] - poses[scores.argmax(), :2][None]).max(axis=1)
    weights = jax.nn.softmax(jnp.where(apart < _SAME_PLACE, _SHARPNESS * scores, -1e4))
    return particles, weights


def occlusion(usual_trivial: jax.Array, trivial: jax.Array) -> jax.Array:
    """Return 0..1 for each cell: how far its trivial coefficients exceed their usual size."""
    return jnp.clip((trivial - usual_trivial) / _OCCLUDED_EXCESS, 0, 1)
