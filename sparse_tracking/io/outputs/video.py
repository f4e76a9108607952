"""Writing an annotated video."""

import contextlib
import shutil
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
from av.video.reformatter import VideoReformatter

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.files import written_whole
from sparse_tracking.io.outputs.captions import Picture
from sparse_tracking.io.outputs.replacing import CAMERA_MARK, MARK

_CODECS = {".mp4": "libx264", ".mov": "libx264", ".mkv": "libx264", ".avi": "mjpeg"}
_OPTIONS = {
    # Browsers play 8-bit 4:2:0 only. A fast preset leaves the processor to the tracker.
    "libx264": ("yuv420p", {"preset": "superfast", "crf": "21"}),
    "mjpeg": ("yuvj420p", {"qmin": "3", "qmax": "3"}),
}
_MP4 = (".mp4", ".mov")
_FRAGMENTS = {"movflags": "+delay_moov+default_base_moof", "frag_duration": "500000"}
_AS_IT_GROWS = {".mp4": _FRAGMENTS, ".mov": _FRAGMENTS, ".mkv": {"cluster_time_limit": "500"}}
"""Pieces of half a second, each of which plays without an index at the end."""
_TICKS = 90_000
"""A second, in which every usual frame rate has a whole step."""
_PAUSE = 60 * SECOND
"""A longer step between stamps is a clock that was set, and takes no time in the video."""
_BT601 = 6
"""FFmpeg's number for the colour matrix that is used. Unmarked, browsers guess by the size."""


@contextlib.contextmanager
def growing_video(path: Path, rate: float, *, live: bool = False) -> Iterator[Callable[..., None]]:
    """Yield a function that appends a BGR picture. The file plays wherever it is cut off.

    Pictures of another size than the first are scaled to it. They follow each other at `rate`,
    unless the function is also given their stamps, which keeps time where frames are missing.
    With `live`, the encoder holds no pictures back.
    """
    codec = _CODECS.get(path.suffix.lower())
    if codec is None:
        raise InputError(f"a video's name ends in {', '.join(_CODECS)}")
    if codec not in av.codecs_available:
        raise InputError(f"this PyAV has no {codec}; name an .avi file")
    with _reporting():
        encoder = _Encoder(path, codec, rate, live)

    def append(picture: Picture, stamp: int | None = None) -> None:
        with _reporting():
            encoder.append(picture, stamp)

    try:
        yield append
    except BaseException:
        with contextlib.suppress(av.FFmpegError, InputError):
            encoder.finish()
        raise
    with _reporting():
        encoder.finish()
    if path.suffix.lower() in _MP4:
        _defragment(path)


@contextlib.contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        raise InputError(error.strerror) from error


def _defragment(path: Path) -> None:
    """Give an MP4 one index at its front, for players to seek by, if there is room to."""
    if shutil.disk_usage(path).free < 2 * path.stat().st_size:
        return
    with (
        contextlib.suppress(av.FFmpegError, OSError, InputError),
        written_whole(path) as scratch,
        av.open(str(path.absolute())) as old,
        av.open(str(scratch.absolute()), "w", container_options={"movflags": "+faststart"}) as new,
    ):
        new.metadata["comment"] = old.metadata["comment"]
        stream = new.add_stream_from_template(old.streams.video[0])
        for packet in old.demux():
            if packet.size:
                packet.stream = stream
                new.mux(packet)


class _Encoder:
    """One video stream in a new file."""

    def __init__(self, path: Path, codec: str, rate: float, live: bool) -> None:
        options = {"flush_packets": "1", **_AS_IT_GROWS.get(path.suffix.lower(), {})}
        self.container = av.open(str(path.absolute()), "w", container_options=options)
        self.container.metadata["comment"] = CAMERA_MARK if live else MARK
        self._tuning = {"tune": "zerolatency"} if live and codec == "libx264" else {}
        self._codec = codec
        self._stream: Any = None
        self._rate = Fraction(min(max(rate, 1.0), 240.0)).limit_denominator(1001)
        self._unit = 1 / self._rate if codec == "mjpeg" else Fraction(1, _TICKS)
        self._reformatter = VideoReformatter()
        self._time = Fraction(0)
        self._stamp: int | None = None
        self._pts = -1

    def append(self, picture: Picture, stamp: int | None) -> None:
        height, width = picture.shape[:2]
        # The codecs need even sides.
        even: Any = cv2.copyMakeBorder(picture, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
        if self._stream is None:
            self._stream = self._new_stream(even.shape[1], even.shape[0])
        elif stamp is not None and self._stamp is not None and 0 < stamp - self._stamp < _PAUSE:
            self._time += Fraction(stamp - self._stamp, SECOND)
        else:
            self._time += 1 / self._rate
        context = self._stream.codec_context
        frame = self._reformatter.reformat(
            av.VideoFrame.from_numpy_buffer(even, format="bgr24"),
            context.width,
            context.height,
            context.pix_fmt,
            threads=1,
        )
        # Matroska counts milliseconds, and no two frames may share one.
        least = self._pts + max(int(Fraction(1, 1000) / self._unit), 1) if self._pts >= 0 else 0
        self._stamp, self._pts = stamp, max(round(self._time / self._unit), least)
        frame.pts, frame.time_base = self._pts, self._unit
        self.container.mux(self._stream.encode(frame))

    def finish(self) -> None:
        with self.container:
            if self._stream is None:
                raise InputError("there are no frames")
            self.container.mux(self._stream.encode(None))

    def _new_stream(self, width: int, height: int) -> Any:
        layout, options = _OPTIONS[self._codec]
        stream: Any = self.container.add_stream(self._codec, self._rate, options | self._tuning)
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = width, height, layout
        context.time_base = stream.time_base = self._unit
        context.colorspace = _BT601
        return stream
