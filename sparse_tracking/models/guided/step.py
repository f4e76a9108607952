"""One frame of `guided`, as pure functions: propose, code, weigh, learn."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.imaging.gradients import CELL, pool
from sparse_tracking.models.guided import colours, correlation, dictionary, proposal
from sparse_tracking.models.guided.motion import independent_motion
from sparse_tracking.models.guided.settings import GuidedSettings
from sparse_tracking.models.guided.window import CELLS, Window

_RESIDUAL_WEIGHT = 0.7
_SHARPNESS = 18.0
_SAME_PLACE = 0.15
_SHIFT_GAIN = 0.27
_USUAL_RESIDUAL = 0.2
_DOUBT = 3.5
_OCCLUDED_EXCESS = 0.075
_USUAL_RATE = 0.05
_HIDDEN_COST = 0.55
_MASKING = 0.75
_GATING = 1.25
_HEAD_START = 0.5
_COLOUR_RATE = 0.033


class Appearance(NamedTuple):
    """What has been learned of a target.

    Attributes:
        extent: `(2,)`, its width and height in the window's pixels.
        spectrum: The running mean of the proposal's features.
        trained: The correlation filter for them.
        histograms: Of its colours and of those around it.
        templates: The running mean of the displaced dictionary.
        first_templates: The dictionary of the first frame.
        usual_trivial: The running mean of the trivial coefficients in each cell.
        last_picture: The last window at half size.
        frames: How many frames it has learned from.
    """

    extent: jax.Array
    spectrum: jax.Array
    trained: jax.Array
    histograms: jax.Array
    templates: jax.Array
    first_templates: jax.Array
    usual_trivial: jax.Array
    last_picture: jax.Array
    frames: jax.Array


class Estimate(NamedTuple):
    """The particles' weighted mean: a pose, and `dictionary.Coding`'s trivial part."""

    pose: jax.Array
    trivial: jax.Array


def init(window: Window, extent: jax.Array) -> Appearance:
    """Learn the target at the centre of its first window."""
    half = halve(window)
    spectrum = proposal.spectrum_of(window.grey, half, jnp.zeros((CELLS, CELLS), jnp.float32))
    centre = jnp.zeros(4, jnp.float32)
    templates = dictionary.cut_templates(window.grey, extent, centre)
    return Appearance(
        extent=extent,
        spectrum=spectrum,
        trained=correlation.train(spectrum, extent / CELL),
        histograms=colours.histograms(colours.bins_of(half), centre, extent / 2),
        templates=templates,
        first_templates=templates,
        usual_trivial=jnp.zeros(templates.shape[2:], jnp.float32),
        last_picture=half[0],
        frames=jnp.int32(1),
    )


def step(
    settings: GuidedSettings, known: Appearance, window: Window, course: jax.Array
) -> tuple[Appearance, jax.Array]:
    """Find the target in a window and learn from it.

    Args:
        settings: Fixed at compilation.
        known: The appearance so far.
        window: Around the predicted box.
        course: `x, y` of the pose that the velocity leads to; 1 if the last window is of
            the frame before and 0 if not; by how many of its sizes the target may be off; and
            this frame's place in the table of noise.

    Returns:
        The new appearance, and in one array for one copy to the host: the pose, the match
        and the occluded share.
    """
    half = halve(window)
    bins = colours.bins_of(half)
    moving = independent_motion(known.last_picture, half[0], known.extent / 2)
    spectrum = proposal.spectrum_of(window.grey, half, settings.motion_weight * course[2] * moving)
    # The motion channel is kept out of the match: a target that stops is still there.
    by_look = correlation.correlate(known.trained[:-1], spectrum[:-1])
    response = correlation.respond(by_look + _by_motion(known.trained, spectrum))
    response += settings.colour_weight * colours.respond(known.histograms, bins, known.extent / 2)
    reach = course[3] * jnp.sqrt(known.extent.prod())
    response = proposal.with_prior(response, course[:2] * known.extent, reach)
    found = estimate(settings, course[4].astype(int), known, window.grey, response, course[:2])
    hidden = occlusion(known, found.trivial)

    place = found.pose[:2] * known.extent
    spectrum = correlation.centred(spectrum, place / CELL)
    agreement = correlation.agreement(correlation.centred(by_look, place / CELL))
    usual = 1 - correlation.agreement(_by_motion(known.trained, known.spectrum))
    match = jnp.clip(agreement / jnp.maximum(usual, 1e-6) - _HIDDEN_COST * hidden.mean(), 0, 1)
    histograms = colours.histograms(bins, place / 2, known.extent / 2)
    learned = learn(
        settings, known, window.grey, found.pose, spectrum, histograms, hidden
    )._replace(
        usual_trivial=_towards(
            known.usual_trivial,
            found.trivial,
            jnp.maximum(_USUAL_RATE, 1 / known.frames.astype(jnp.float32)),
        ),
        last_picture=half[0],
        frames=known.frames + 1,
    )
    return learned, jnp.concatenate([found.pose, jnp.stack([match, hidden.mean()])])


def halve(window: Window) -> jax.Array:
    """Return the window's planes at half size."""
    return jnp.concatenate([pool(window.grey[None], 2), window.hues])


def anchored(settings: GuidedSettings, known: Appearance) -> jax.Array:
    """Return the dictionary to code over: the recent templates, blended with the first ones."""
    blend = _towards(known.templates, known.first_templates, settings.anchor)
    return jax.vmap(dictionary.unit)(blend)


def estimate(
    settings: GuidedSettings,
    lot: jax.Array,
    known: Appearance,
    grey: jax.Array,
    response: jax.Array,
    coasted: jax.Array,
) -> Estimate:
    """Draw particles, solve for each, and average those that stand with the best one."""
    poses = proposal.draw(lot, response, known.extent, coasted, settings.particles)
    templates = anchored(settings, known)
    gains = np.array([_SHIFT_GAIN, _SHIFT_GAIN, settings.scale_gain, settings.aspect_gain], "f4")

    def follow(pose: jax.Array) -> tuple[Estimate, jax.Array]:
        coding = dictionary.code(templates, dictionary.describe(grey, known.extent, pose))
        # A code that explains little says little about size.
        trust = jnp.exp(_DOUBT * (_USUAL_RESIDUAL - coding.residual))
        score = proposal.height_at(response, known.extent, pose)
        corrected = Estimate(pose - trust * gains * coding.error, coding.trivial)
        return corrected, score - _RESIDUAL_WEIGHT * coding.residual

    particles, scores = jax.vmap(follow)(poses)
    apart = jnp.abs(poses[:, :2] - poses[scores.argmax(), :2][None]).max(axis=1)
    weights = jax.nn.softmax(jnp.where(apart < _SAME_PLACE, _SHARPNESS * scores, -1e4))
    return Estimate(*(jnp.tensordot(weights, values, 1) for values in particles))


def occlusion(known: Appearance, trivial: jax.Array) -> jax.Array:
    """Return 0..1 for each cell: how far its trivial coefficients exceed their usual size."""
    return jnp.clip((trivial - known.usual_trivial) / _OCCLUDED_EXCESS, 0, 1)


def learn(
    settings: GuidedSettings,
    known: Appearance,
    grey: jax.Array,
    pose: jax.Array,
    spectrum: jax.Array,
    histograms: jax.Array,
    hidden: jax.Array,
) -> Appearance:
    """Move the running means towards this frame, the less the more of the target is hidden."""
    gate = jnp.clip(1 - _GATING * hidden.mean(), 0, 1)
    early = _HEAD_START / (known.frames.astype(jnp.float32) + 1)
    filter_rate = gate * jnp.maximum(settings.filter_rate, early)
    cell_rates = (
        gate
        * jnp.minimum(2 * jnp.maximum(settings.template_rate, early), 1)
        * (1 - _MASKING * hidden)
    )
    spectrum = _towards(known.spectrum, spectrum, filter_rate.astype(jnp.complex64))

    def retrain() -> tuple[jax.Array, jax.Array]:
        return correlation.train(spectrum, known.extent / CELL), known.templates

    def recut() -> tuple[jax.Array, jax.Array]:
        latest = dictionary.cut_templates(grey, known.extent, pose)
        return known.trained, _towards(known.templates, latest, cell_rates[None, None])

    # The two cost about the same and change slowly, so they take turns.
    trained, templates = jax.lax.cond(known.frames % 2 == 1, retrain, recut)
    return known._replace(
        spectrum=spectrum,
        trained=trained,
        histograms=_towards(known.histograms, histograms, gate * _COLOUR_RATE),
        templates=templates,
    )


def _by_motion(trained: jax.Array, spectrum: jax.Array) -> jax.Array:
    return correlation.correlate(trained[-1:], spectrum[-1:])


def _towards(mean: jax.Array, latest: jax.Array, rate: jax.Array | float) -> jax.Array:
    return mean + rate * (latest - mean)
