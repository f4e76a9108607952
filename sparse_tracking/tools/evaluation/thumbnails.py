"""The report's pictures, as data URIs."""

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image
from sparse_tracking.io.outputs.drawing import STATE_COLOURS, draw_outline, to_picture
from sparse_tracking.io.outputs.pages import data_uri
from sparse_tracking.sparse.models.protocol import Explanation

_SIZE = (256, 192)
_TRUTH_COLOUR = (255, 200, 40)
_MOST_TEMPLATES = 15


def failure_picture(image: Image, box: Box, state: str, truth: Box | None) -> str:
    """Show the surroundings of the tracker's box and the true one."""
    outlines = [(box.corners, STATE_COLOURS[state])]
    if truth is not None:
        outlines.append((truth.corners, _TRUTH_COLOUR))
    points = np.concatenate([corners for corners, _ in outlines])
    low, high, size = points.min(axis=0), points.max(axis=0), np.array(_SIZE)
    extent = np.array(image.shape[1::-1])
    zoom = max(min(size / (2 * (high - low) + 32)), min(size / extent))
    view = size / zoom
    inside = np.clip((low + high - view) / 2, 0, np.maximum(extent - view, 0))
    origin = np.where(view > extent, (extent - view) / 2, inside)
    left, top = np.maximum(origin, 0).astype(int)
    region = to_picture(image[top : top + int(view[1]) + 2, left : left + int(view[0]) + 2])
    x, y = ((left, top) - origin) * zoom + (zoom - 1) / 2
    to_thumbnail = np.array([[zoom, 0, x], [0, zoom, y]])
    picture = np.asarray(cv2.warpAffine(region, to_thumbnail, _SIZE), np.uint8)
    for corners, colour in outlines:
        draw_outline(picture, (corners - origin) * zoom, colour)
    return data_uri(picture, "jpeg")


def panel_pictures(explanation: Explanation) -> dict[str, str | list[str]]:
    """Return the papers' panel: templates, patch, reconstruction and occlusion mask."""
    chosen = np.linspace(0, len(explanation.templates) - 1, _MOST_TEMPLATES).round().astype(int)
    mask = (255 * np.clip(explanation.occlusion, 0, 1)).astype(np.uint8)
    return {
        "templates": [_tile(explanation.templates[index]) for index in np.unique(chosen)],
        "patch": _tile(explanation.patch),
        "reconstruction": _tile(explanation.reconstruction),
        "occlusion": data_uri(mask, "png"),
    }


def _tile(pixels: Floats) -> str:
    return data_uri(to_picture(np.asarray(pixels))[..., 0], "png")
