"""Pictures of what `guided` sees, for reports."""

import cv2
import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.gradients import ORIENTATIONS
from sparse_tracking.imaging.images import Floats, Image, grey_patch
from sparse_tracking.sparse.models.guided import dictionary, step
from sparse_tracking.sparse.models.guided.appearance import Appearance
from sparse_tracking.sparse.models.guided.window import Window
from sparse_tracking.sparse.models.protocol import Explanation

_STROKE = 9  # The pixels a side in which one cell is drawn. Tuned by eye on the report.


def inspect(
    appearance: Appearance, usual_trivial: jax.Array, window: Window
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return the templates, and the reconstruction and occlusion at the window's centre."""
    features = dictionary.describe(window.grey, appearance.extent, jnp.zeros(4, jnp.float32))
    coding = dictionary.code(appearance.dictionary, features)
    templates = appearance.dictionary.templates.rows.reshape(-1, *features.shape)
    return templates, coding.reconstruction, step.occlusion(usual_trivial, coding.trivial)


def draw_panel(
    image: Image, box: Box, templates: Floats, reconstruction: Floats, hidden: Floats
) -> Explanation:
    """Draw what `inspect` gave. Features are shown as strokes along the edges that they count."""
    side = _STROKE * dictionary.CELLS
    region = Box.around(*box.centre, box.w * dictionary.CONTEXT, box.h * dictionary.CONTEXT)
    return Explanation(
        templates=np.stack([_strokes(template) for template in templates]),
        patch=grey_patch(image, region, (side, side)),
        reconstruction=_strokes(reconstruction),
        occlusion=np.asarray(cv2.resize(hidden.T, (side, side), interpolation=cv2.INTER_NEAREST)),
    )


def _strokes(features: Floats) -> Floats:
    rows, columns = np.mgrid[:_STROKE, :_STROKE] - _STROKE // 2
    angles = np.arange(ORIENTATIONS) * 2 * np.pi / ORIENTATIONS
    lines = [np.maximum(1 - np.abs(columns * np.cos(a) + rows * np.sin(a)), 0) for a in angles]
    picture = sum(np.kron(cells.clip(0), line) for cells, line in zip(features, lines, strict=True))
    return np.asarray(picture, np.float32).T
