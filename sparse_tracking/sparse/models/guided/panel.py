"""Pictures of what `guided` sees, for reports."""

import math
from collections.abc import Sequence

import cv2
import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.gradients import ORIENTATIONS
from sparse_tracking.imaging.images import Floats, Image, resample, source_of, standardise, to_grey
from sparse_tracking.sparse.models.guided import correlation, dictionary, proposal, step
from sparse_tracking.sparse.models.guided.appearance import Appearance
from sparse_tracking.sparse.models.guided.rotation import Rotation
from sparse_tracking.sparse.models.guided.settings import GuidedSettings
from sparse_tracking.sparse.models.guided.window import CELLS, Window
from sparse_tracking.sparse.models.protocol import Explanation

_STROKE = 9  # The pixels a side in which one cell is drawn. Tuned by eye on the report.


def inspect(
    settings: GuidedSettings, appearance: Appearance, usual_trivial: jax.Array, window: Window
) -> tuple[jax.Array, ...]:
    """Code the window's centre, and draw and weigh particles as for a target at rest."""
    extent, centre = appearance.extent, jnp.zeros(4, jnp.float32)
    features = dictionary.describe(window.grey, extent, centre)
    coding = dictionary.code(appearance.dictionary, features)
    templates = appearance.dictionary.templates.rows.reshape(-1, *features.shape)
    spectrum = proposal.spectrum_of(
        window.grey, proposal.halve(window), jnp.zeros((CELLS, CELLS), jnp.float32)
    )
    response = correlation.respond(correlation.correlate(appearance.correlator, spectrum))
    noise = step.noise_rows(jnp.int32(0), (settings.particles + 1) // 2)
    poses = proposal.draw(noise, response, extent, centre[:2], settings.particles)
    _, weights = step.weigh(settings, appearance, window.grey, response, poses)
    hidden = step.occlusion(usual_trivial, coding.trivial)
    return templates, coding.reconstruction, hidden, coding.target, coding.signed, poses, weights


def draw_panel(image: Image, box: Box, rotation: Rotation, parts: Sequence[Floats]) -> Explanation:
    """Draw what `inspect` gave. Features are shown as strokes along the edges that they count."""
    templates, reconstruction, hidden, coefficients, trivial, poses, weights = parts
    particles = [
        Box.around(
            box.centre[0] + across,
            box.centre[1] + down,
            box.w * math.exp(size + aspect),
            box.h * math.exp(size - aspect),
        ).turned(rotation.angle)
        for x, y, size, aspect in poses.tolist()
        for across, down in [rotation.to_image_axes(x * box.w, y * box.h)]
    ]
    side = _STROKE * dictionary.CELLS
    region = Box.around(*box.centre, box.w * dictionary.CONTEXT, box.h * dictionary.CONTEXT)
    pixels, region, angle = source_of(image, region, (side, side), rotation.angle)
    return Explanation(
        templates=np.stack([_strokes(template) for template in templates]),
        patch=standardise(resample(to_grey(pixels), region, (side, side), angle=angle)),
        reconstruction=_strokes(reconstruction),
        occlusion=np.asarray(cv2.resize(hidden.T, (side, side), interpolation=cv2.INTER_NEAREST)),
        coefficients=coefficients,
        trivial=trivial.swapaxes(1, 2),
        particles=np.array(particles),
        weights=weights,
    )


def _strokes(features: Floats) -> Floats:
    rows, columns = np.mgrid[:_STROKE, :_STROKE] - _STROKE // 2
    angles = np.arange(ORIENTATIONS) * 2 * np.pi / ORIENTATIONS
    lines = [np.maximum(1 - np.abs(columns * np.cos(a) + rows * np.sin(a)), 0) for a in angles]
    picture = sum(np.kron(cells.clip(0), line) for cells, line in zip(features, lines, strict=True))
    return np.asarray(picture, np.float32).T
