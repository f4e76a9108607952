"""The palettes of thermal cameras, and the levels that their colours stand for."""

import functools
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats

Bytes = NDArray[np.uint8]

# Each maker draws a palette a little differently, so these are sketches by their key colours:
# `level:rrggbb`, from cold to hot. A number is one of OpenCV's maps.
_JET, _TURBO = cv2.COLORMAP_JET, cv2.COLORMAP_TURBO
_SHAPES: dict[str, tuple[str | int, ...]] = {
    "ironbow": (
        "0:000010 20:100080 70:a000a0 100:d01880 135:f05008 205:ffd000 255:ffffff",
        "0:000000 50:200090 110:c80078 150:ff5020 200:ffc000 255:ffffff",
        "0:000000 50:800080 100:ff0000 205:ffff00 255:ffffff",
    ),
    "rainbow": (
        "0:000048 65:0070e0 95:40a840 125:d0d800 160:ffb010 195:ff2040 210:f82058 255:ffe8d0",
        "0:000000 32:ff00ff 64:0000b0 104:00f0f0 136:007000 176:ffff00 210:c00000 255:ffffff",
        "0:000000 32:e800e8 62:000098 94:00e8e8 124:005000 158:e8e800 194:780000 224:d83030 "
        "255:ffffff",
        "0:000000 32:0000ff 80:00ffff 128:00ff00 176:ffff00 224:ff0000 255:ffffff",
        "0:ff00ff 40:0000ff 94:00ffff 148:00ff00 202:ffff00 255:ff0000",
        "0:1040d0 40:1880f0 80:40d0c0 112:78f078 148:d0c030 182:f07818 220:c83810 255:801c10",
        cv2.COLORMAP_RAINBOW,
        _JET,
        _TURBO,
    ),
    "arctic": (
        "0:000098 26:0000ff 74:30f8ff 104:58b0b0 128:686868 186:ff6000 220:ffd800 255:fff8d0",
        "0:000040 64:0040ff 128:00ffff 192:ffffff 255:ffd000",
    ),
    "lava": (
        "0:000000 18:183888 50:0070a8 80:008890 112:883070 165:f02020 192:ff6000 232:ffd800 "
        "255:ffffff",
    ),
    "glowbow": ("0:000000 64:d01828 128:ff6000 192:ffd800 255:ffffff",),
    "jet": (_JET,),
    "turbo": (_TURBO,),
    "hot": (cv2.COLORMAP_HOT,),
    "inferno": (cv2.COLORMAP_INFERNO,),
    "magma": (cv2.COLORMAP_MAGMA,),
    "plasma": (cv2.COLORMAP_PLASMA,),
    "viridis": (cv2.COLORMAP_VIRIDIS,),
    "parula": (cv2.COLORMAP_PARULA,),
}

PALETTE_NAMES = tuple(_SHAPES)

_LUMA = np.array([0.114, 0.587, 0.299], np.float32)
_LUMA_WEIGHT = 2.0
"""Brightness counts more, as video keeps it for each pixel but shares colour between four."""
_METRIC = np.eye(3, dtype=np.float32) + (_LUMA_WEIGHT - 1) * _LUMA[:, None]
_DIP = 6.0
"""By how much a palette's brightness may fall on its way and still count as only rising."""
_BLUR = 8.0
"""How far, in colour, noise takes a pixel from its palette."""
_DOUBT = 0.1
"""A colour far from the palette is shared among the levels within this much more of its squared
distance. So a little noise never flips it from one end of the palette to the other."""


class Palette(NamedTuple):
    """One drawing of a palette; with `video_range`, its colours run from 16 to 235."""

    name: str
    shape: str | int
    video_range: bool

    @property
    def colours(self) -> Floats:
        """BGR `(256, 3)`, from cold to hot."""
        return _colours(self)

    def to_levels(self, image: Bytes) -> Bytes:
        """Return the level that each BGR pixel stands for."""
        table = _table(self)
        if len(table) == 256:
            return np.asarray(cv2.LUT(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), table), np.uint8)
        return table.take(cv2.cvtColor(image, cv2.COLOR_BGR2BGR565).view("<u2")[..., 0])


def palettes_named(name: str) -> list[Palette]:
    """Return the drawings of a palette, or for `auto` all, each under its most exact name."""
    names = PALETTE_NAMES if name == "auto" else (name,)
    shapes = {shape: name for name in names for shape in _SHAPES[name]}
    return [Palette(n, shape, narrow) for shape, n in shapes.items() for narrow in (False, True)]


def squared_distances(pixels: Floats, colours: Floats) -> Floats:
    """Return `(pixels, colours)`, for two lists of colours."""
    distances: Floats = pixels @ (-2 * colours.T)
    distances += (colours**2).sum(axis=1)
    distances += (pixels**2).sum(axis=1, keepdims=True)
    return distances


@functools.cache
def _colours(palette: Palette) -> Floats:
    levels = np.arange(256, dtype=np.uint8)
    if isinstance(palette.shape, int):
        colours = cv2.applyColorMap(levels[None], palette.shape)[0]
    else:
        stops = [stop.split(":") for stop in palette.shape.split()]
        places = [int(place) for place, _ in stops]
        keys = np.array([list(bytes.fromhex(colour)[::-1]) for _, colour in stops])
        colours = np.stack([np.interp(levels, places, channel) for channel in keys.T], axis=1)
    return np.asarray(16 + colours * (219 / 255) if palette.video_range else colours, np.float32)


@functools.cache
def _table(palette: Palette) -> Bytes:
    """Return the level of each brightness where that alone tells it, else of each 16-bit colour."""
    levels = np.arange(256, dtype=np.float32)
    luma = palette.colours @ _LUMA
    rising = np.maximum.accumulate(luma)
    if (rising - luma).max() <= _DIP:
        # A level for each step in brightness, even where the palette has none, keeps it smooth.
        smooth = 0.8 * rising + 0.2 * np.linspace(rising[0], rising[-1], 256)
        return np.interp(levels, smooth, levels).round().astype(np.uint8)
    codes = np.arange(65536)
    cells = np.stack([(codes & 31) * 8 + 3.5, (codes >> 5 & 63) * 4 + 1.5, (codes >> 11) * 8 + 3.5])
    found = []
    for part in np.split(cells.T.astype(np.float32) @ _METRIC, 32):
        distances = squared_distances(part, palette.colours[::2] @ _METRIC)
        least = distances.min(axis=1, keepdims=True)
        # The floor keeps the weights out of the denormal numbers, which are slow.
        weights = np.exp(np.maximum((least - distances) / (2 * _BLUR**2 + _DOUBT * least), -20))
        found.append(weights @ levels[::2] / weights.sum(axis=1))
    return np.concatenate(found).round().astype(np.uint8)
