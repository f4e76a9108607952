"""The part of a frame that is picture, as levels or true colours."""

import dataclasses
import math

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.false_colour import FalseColour
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.imaging.masks import read_mask
from sparse_tracking.imaging.palettes import PALETTE_NAMES
from sparse_tracking.settings import Settings, setting

_SAME_SHAPE = 0.02
"""How far a mask's proportions may differ from the frame's for it to be scaled to the frame."""
_FILL_SAMPLES = 1024
"""About how many pixels tell the value that masked ones are given."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class ViewSettings(Settings):
    """Which part of a frame is picture, and what its colours mean."""

    crop: str = setting(
        "",
        "`x,y,w,h` in pixels from 0: only this part of a frame is picture. Boxes stay in the "
        "whole frame's pixels. Empty for all of it.",
    )
    mask: str = setting(
        "", "A picture file of the frame's shape. What is black in it is ignored. Empty for none."
    )
    palette: str = setting(
        "auto",
        "The false colours of a thermal camera, which are turned back into levels. `auto` "
        "recognises them, and `none` leaves colours as they are.",
        choices=("auto", "none", *PALETTE_NAMES),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_crop(self.crop)


class View:
    """Turns one camera's frames into what is to be looked at.

    Raises:
        InputError: The mask cannot be read.
    """

    def __init__(self, settings: ViewSettings | None = None) -> None:
        self.settings = settings or ViewSettings()
        self._crop = parse_crop(self.settings.crop)
        self._mask = read_mask(self.settings.mask) if self.settings.mask else None
        self._false_colour = FalseColour(self.settings.palette)
        self._shape: tuple[int, ...] = ()
        self._ignored: NDArray[np.uint8] | None = None
        self._samples: tuple[NDArray[np.intp], ...] = ()

    @property
    def origin(self) -> tuple[int, int]:
        """Where a prepared picture's top-left corner lies in the whole frame, as `x, y`."""
        return self._crop[:2] if self._crop else (0, 0)

    @property
    def ignored(self) -> NDArray[np.uint8] | None:
        """Non-zero on the masked pixels of the last prepared picture; None if it has none."""
        return self._ignored

    def prepare(self, image: Image) -> Image:
        """Return the frame cropped, with false colour as levels and masked parts made plain.

        `image` is never changed, and is itself returned where there is nothing to do.

        Raises:
            InputError: It is no frame, or the crop or the mask does not fit it.
        """
        image = check_frame(image)
        if image.shape[:2] != self._shape:
            self._fit(image.shape[:2])
        if self._crop:
            image = np.ascontiguousarray(self._cropped(image))
        image = self._false_colour.undo(image, self._ignored)
        if self._ignored is None:
            return image
        # A middling value makes the faintest edge, and follows the camera's gain.
        seen = np.sort(image[self._samples], axis=0)
        plain = np.empty_like(image)
        plain[0] = seen[len(seen) // 2]
        plain[1:] = plain[0]
        return np.asarray(cv2.copyTo(plain, self._ignored, image.copy()))

    def admits(self, box: Box) -> bool:
        """Say whether at least half of a box, in the whole frame's pixels, lies on picture.

        What lies beyond the frame's own edges counts neither way.
        """
        if self._crop is None and self._mask is None:
            return True
        if not all(map(math.isfinite, box)):
            return False
        ignored: Image | None
        if not self._shape and self._mask is not None:
            ignored, (rows, columns) = self._mask, self._mask.shape  # No frame has come yet.
            ignored = self._cropped(ignored)
        else:
            ignored, (rows, columns) = self._ignored, self._shape or (math.inf, math.inf)
        x, y, w, h = box
        left, top = max(math.floor(x), 0), max(math.floor(y), 0)
        right, bottom = min(math.ceil(x + w), columns), min(math.ceil(y + h), rows)
        area = max(right - left, 0) * max(bottom - top, 0)
        x, y, w, h = self._crop or (0, 0, columns, rows)
        left, top = max(left - x, 0), max(top - y, 0)
        right, bottom = min(right - x, w), min(bottom - y, h)
        if right <= left or bottom <= top:
            return False
        hidden = 0 if ignored is None else np.count_nonzero(ignored[top:bottom, left:right])
        return bool(2 * ((right - left) * (bottom - top) - hidden) >= area)

    def _cropped(self, image: Image) -> Image:
        if self._crop is None:
            return image
        x, y, w, h = self._crop
        return image[y : y + h, x : x + w]

    def _fit(self, shape: tuple[int, ...]) -> None:
        """Check the crop against frames of a new shape, and bring the mask to the crop's."""
        rows, columns = shape
        x, y, w, h = self._crop or (0, 0, columns, rows)
        if x + w > columns or y + h > rows:
            raise InputError(
                f"crop {x},{y},{w},{h} reaches beyond the {columns}x{rows} frame; "
                "give its left, top, width and height in pixels"
            )
        if self._mask is not None:
            ignored: Image = self._mask.astype(np.uint8)
            high, wide = ignored.shape
            if (high, wide) != (h, w):
                if abs(wide * rows / (high * columns) - 1) > _SAME_SHAPE:
                    raise InputError(
                        f"mask {self.settings.mask} is {wide}x{high}, but the frame is "
                        f"{columns}x{rows}; paint the mask on a whole frame"
                    )
                whole = cv2.resize(ignored, (columns, rows), interpolation=cv2.INTER_NEAREST_EXACT)
                ignored = np.ascontiguousarray(self._cropped(whole))
            seen = np.flatnonzero(ignored == 0)
            if not seen.size:
                raise InputError(f"mask {self.settings.mask} is black all over the crop")
            self._samples = np.unravel_index(seen[:: seen.size // _FILL_SAMPLES | 1], (h, w))
            self._ignored = ignored if seen.size < ignored.size else None
        self._shape = shape


def parse_crop(text: str) -> tuple[int, int, int, int] | None:
    """Return a crop's `x, y, w, h`, or None for no crop."""
    if not text.strip():
        return None
    try:
        values = [float(word) for word in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        values = []
    if len(values) != 4 or not all(value.is_integer() for value in values):
        raise InputError(f"crop must be four whole numbers of pixels x,y,w,h, not {text!r}")
    x, y, w, h = map(int, values)
    if min(x, y) < 0 or min(w, h) < 2:
        raise InputError(f"crop {text} must have x and y of 0 or more, and w and h of 2 or more")
    return x, y, w, h
