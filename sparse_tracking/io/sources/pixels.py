"""FFmpeg's frames as grey or BGR arrays, the way up that a player shows them."""

import contextlib
import functools
from typing import Any

import av
import cv2
import numpy as np
from av.video.reformatter import Interpolation, VideoReformatter

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.io.sources.pictures import check_size

_DISPLAY_BITS = 10
"""Colour of up to this depth is made for viewing, and loses nothing that matters in 8 bits."""


class Converter:
    """Converts the frames of one stream.

    Args:
        one_size: Whether frames of another size than the first are scaled to it.

    Attributes:
        size: The first frame's width and height, as stored.
    """

    def __init__(self, *, one_size: bool = True) -> None:
        self.size: tuple[int, int] | None = None
        self._one_size = one_size
        self._reformatter = VideoReformatter()  # It keeps its tables from frame to frame.
        self._matrix = (1, 0, 0, 1)

    def meet(self, frame: Any) -> None:
        """Take the size and the orientation from `frame`, if it is the first."""
        if self.size is None:
            self.size = (frame.width, frame.height)
            with contextlib.suppress(KeyError, ValueError):
                a, b, _, c, d = np.frombuffer(frame.side_data["DISPLAYMATRIX"], np.int32)[:5]
                self._matrix = (int(a), int(b), int(c), int(d))

    @property
    def is_turned(self) -> bool:
        """Whether the stored rows are shown as columns."""
        return abs(self._matrix[1]) > abs(self._matrix[0])

    def __call__(self, frame: Any) -> Image:
        """Return a frame's picture, or raise `InputError`."""
        check_size(frame.width, frame.height)
        self.meet(frame)
        try:
            image = self._pixels(frame)
        except (av.FFmpegError, ValueError) as error:
            raise InputError(f"its pixel format {frame.format.name} cannot be converted") from error
        if self._one_size and self.size and (frame.width, frame.height) != self.size:
            image = cv2.resize(image, self.size)
        return check_frame(self._upright(image))

    def _pixels(self, frame: Any) -> Image:
        wanted, sample, channels = _target(frame.format.name)
        converted = frame
        if wanted:
            converted = self._reformatter.reformat(
                frame, format=wanted, interpolation=Interpolation.BICUBIC, threads=1
            )
        plane = converted.planes[0]
        if plane.line_size < 0:  # Stored from the bottom up.
            return np.array(converted.to_ndarray())
        shape = (frame.height, frame.width, channels)
        strides = (plane.line_size, channels * sample.itemsize, sample.itemsize)
        rows: Image = np.ndarray(shape, sample, plane, 0, strides)
        # The decoder builds later frames on its own buffers, so they are never handed out.
        return rows.astype(sample.newbyteorder("=")) if converted is frame else rows

    def _upright(self, image: Image) -> Image:
        """Apply the quarter turns and mirrorings of the display matrix."""
        across, to_down, to_across, down = self._matrix
        if self.is_turned:
            image, across, down = cv2.transpose(image), to_across, to_down
        if across < 0 or down < 0:
            image = cv2.flip(image, -1 if max(across, down) < 0 else int(across < 0))
        return image


@functools.cache
def _target(name: str) -> tuple[str, np.dtype[Any], int]:
    """Return the pixel format to convert one to, or none, with its sample type and channels."""
    layout = av.VideoFormat(name)
    bits, grey = layout.components[0].bits, name.startswith("gray")
    if grey and bits <= 16 and "f" not in name:  # A thermal camera's counts must not be scaled.
        return "", np.dtype("u1" if bits == 8 else ">u2" if layout.is_big_endian else "<u2"), 1
    if grey:
        return "gray16le", np.dtype("<u2"), 1
    return ("bgr48le", np.dtype("<u2"), 3) if bits > _DISPLAY_BITS else ("bgr24", np.dtype("u1"), 3)
