"""What `guided` knows of a target, and how it learns, as pure functions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from sparse_tracking.imaging.gradients import CELL
from sparse_tracking.sparse.models.guided import colours, correlation, dictionary, proposal
from sparse_tracking.sparse.models.guided.settings import GuidedSettings
from sparse_tracking.sparse.models.guided.window import CELLS, Window

_MASKING = 0.75  # A hidden cell learns this much less than the others. Tuned on SOT.
_GATING = 1.25  # Nothing is learned once the hidden share reaches its inverse. Tuned on SOT.
_COLOUR_RATE = 0.033  # The histograms' learning rate. Chosen.


class Appearance(NamedTuple):
    """What a target is recognised by.

    Attributes:
        extent: `(2,)`, its width and height in the window's pixels.
        correlator: The correlation filter, as a spectrum.
        usual_agreement: The filter's usual response to the target, without the motion channel.
        histograms: Of its colours and of those around it.
        dictionary: The recent templates, blended with the first ones.
    """

    extent: jax.Array
    correlator: jax.Array
    usual_agreement: jax.Array
    histograms: jax.Array
    dictionary: dictionary.Dictionary


class Averages(NamedTuple):
    """The running means from which an `Appearance` is made.

    Attributes:
        spectrum: Of the proposal's features.
        templates: Of the displaced dictionary.
    """

    spectrum: jax.Array
    templates: jax.Array


class TrainingSample(NamedTuple):
    """What a model update needs of one frame, beside its window.

    Attributes:
        pose: `(4,)`, where the target was found.
        spectrum: Of the window's features.
        hidden: 0..1 for each cell of the patch.
    """

    pose: jax.Array
    spectrum: jax.Array
    hidden: jax.Array


def init(window: Window, extent: jax.Array) -> tuple[Appearance, Averages]:
    """Learn the target at the centre of its first window."""
    half, centre = proposal.halve(window), jnp.zeros(4, jnp.float32)
    averages = Averages(
        proposal.spectrum_of(window.grey, half, jnp.zeros((CELLS, CELLS), jnp.float32)),
        dictionary.cut_templates(window.grey, extent, centre),
    )
    histograms = colours.histograms(colours.bins_of(half), centre, extent / 2)
    return _trained(extent, averages.spectrum, histograms, averages.templates), averages


def learn(
    settings: GuidedSettings,
    appearance: Appearance,
    averages: Averages,
    first_templates: jax.Array,
    window: Window,
    sample: TrainingSample,
    frames: jax.Array,
) -> tuple[Appearance, Averages]:
    """Move the running means towards one frame, the less the more of the target is hidden.

    `frames` holds how many frames this one stands for, and how many there have been in all.
    """
    extent = appearance.extent
    gate = jnp.clip(1 - _GATING * sample.hidden.mean(), 0, 1)

    def share(rate: jax.Array | float) -> jax.Array:
        return gate * (1 - (1 - rate) ** frames[0])

    early = 1 / (frames[1] + 1)  # A young target's means are plain ones.
    filter_share = share(jnp.maximum(settings.filter_rate, early)).astype(jnp.complex64)
    cell_shares = share(jnp.maximum(settings.template_rate, early)) * (1 - _MASKING * sample.hidden)
    place = sample.pose[:2] * extent
    spectrum = correlation.centred(sample.spectrum, place / CELL)
    templates = dictionary.cut_templates(window.grey, extent, sample.pose)
    averages = Averages(
        towards(averages.spectrum, spectrum, filter_share),
        towards(averages.templates, templates, cell_shares[None, None]),
    )
    latest = colours.histograms(colours.bins_of(proposal.halve(window)), place / 2, extent / 2)
    histograms = towards(appearance.histograms, latest, share(_COLOUR_RATE))
    anchored = towards(averages.templates, first_templates, settings.anchor)
    return _trained(extent, averages.spectrum, histograms, anchored), averages


def towards(mean: jax.Array, latest: jax.Array, rate: jax.Array | float) -> jax.Array:
    """Return a running mean after one more value."""
    return mean + rate * (latest - mean)


def _trained(
    extent: jax.Array, spectrum: jax.Array, histograms: jax.Array, templates: jax.Array
) -> Appearance:
    correlator = correlation.train(spectrum, extent / CELL)
    by_motion = correlation.agreement(correlation.correlate(correlator[-1:], spectrum[-1:]))
    usual = jnp.maximum(1 - by_motion, 1e-6)
    return Appearance(extent, correlator, usual, histograms, dictionary.prepare(templates))
