"""Video files."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import cv2

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.sources.frame import SECOND, Pending, Source
from sparse_tracking.sources.pictures import check_size, opencv_name

VIDEO_SUFFIXES = frozenset(
    {".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".ts", ".webm", ".wmv"}
)

# FFmpeg's tags for 8-bit and 16-bit grey, which OpenCV would turn into 8-bit BGR.
_GREY_FORMATS = (b"Y800", b"Y1\x00\x10")


class VideoSource(Source):
    """Whatever OpenCV's FFmpeg reads. Stamps count from 0 at the first frame."""

    def __init__(self, path: Path, rate: float | None = None) -> None:
        super().__init__(path)
        with self._opened() as capture:
            count, stated = capture.get(cv2.CAP_PROP_FRAME_COUNT), capture.get(cv2.CAP_PROP_FPS)
        self.total = int(count) if 0 < count < 1e9 else None
        self.rate = rate or (stated if 0 < stated < 1e4 else self.rate)
        self._evenly_spaced = rate is not None

    def pending(self) -> Iterator[Pending]:
        """Yield the frames at their presentation times, or evenly where those do not advance."""
        with self._opened() as capture:
            count, stamp, origin = 0, 0, 0.0
            while capture.grab():
                shown = capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6
                if count == 0:
                    origin = shown
                elif self._evenly_spaced:
                    stamp = round(count * SECOND / self.rate)
                elif round(shown - origin) > stamp:
                    stamp = round(shown - origin)
                else:
                    stamp += round(SECOND / self.rate)
                yield Pending(stamp, lambda: _retrieve(capture))
                count += 1
        # Some containers state only a duration, from which the count is an estimate.
        reached = max(count, stamp / SECOND * self.rate + 1)
        if count and self.total and reached < 0.98 * self.total - 1:
            self.warn(
                f"it is cut short or damaged: {count} of its {self.total} frames are readable"
            )

    @contextlib.contextmanager
    def _opened(self) -> Iterator[cv2.VideoCapture]:
        capture = cv2.VideoCapture(opencv_name(self.files[0]), cv2.CAP_FFMPEG)
        try:
            # FFmpeg would render a text file as a video of a terminal.
            if not capture.isOpened() or _tag(capture, cv2.CAP_PROP_FOURCC) == b"ansi":
                raise InputError(
                    f"{self.path}: not a video, picture or bag that can be read; "
                    "it may be damaged or cut short"
                )
            sides = (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)
            try:
                check_size(*(int(capture.get(side)) for side in sides))
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from error
            if _tag(capture, cv2.CAP_PROP_CODEC_PIXEL_FORMAT) in _GREY_FORMATS:
                capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)
            yield capture
        finally:
            capture.release()


def _tag(capture: cv2.VideoCapture, name: int) -> bytes:
    return (int(capture.get(name)) & 0xFFFFFFFF).to_bytes(4, "little")


def _retrieve(capture: cv2.VideoCapture) -> Image:
    decoded, image = capture.retrieve()
    if not decoded:
        raise InputError("it cannot be decoded")
    return check_frame(image)
