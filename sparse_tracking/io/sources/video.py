"""Video files."""

import contextlib
import itertools
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av

from sparse_tracking.clock import DEFAULT_RATE, LONGEST_GAP, SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources import containers
from sparse_tracking.io.sources.addresses import is_address
from sparse_tracking.io.sources.decoding import Decoded, Decoder
from sparse_tracking.io.sources.frame import Pending, Source
from sparse_tracking.io.sources.pixels import Converter

VIDEO_SUFFIXES = frozenset(
    {".3gp", ".asf", ".avi", ".flv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg"}
    | {".mts", ".mxf", ".ts", ".webm", ".wmv", ".264", ".265", ".h264", ".h265", ".hevc", ".mjpeg"}
)

_MOST_THREADS = 4
"""Each holds frames of its own, and four keep ahead of any tracker."""
_MOST_READ_ERRORS = 100
"""In a row, after which the rest of a file is given up."""
_END_SLACK = SECOND // 5
"""By how much a whole file may end before its stated duration, beyond a step between frames."""
_LOG = logging.getLogger(__name__)


class VideoSource(Source):
    """Whatever FFmpeg reads. Stamps count from 0 at the first frame.

    Args:
        path: The file.
        rate: Frames a second, in place of the file's own times.
        address: Where to read it in place of `path`, which then only names it in messages.
        options: For `av.open`.
    """

    def __init__(
        self, path: Path, rate: float | None = None, address: str = "", **options: Any
    ) -> None:
        super().__init__(path)
        # Absolute, so that a colon never makes it an address.
        self._name, self._options = address or str(path.absolute()), options
        with self._opened() as (container, stream):
            self.total = containers.stated_total(container, stream)
            self.rate = rate or containers.stated_rate(stream)
            self.created = containers.stated_time(container)
            self._stored_aspect = float(stream.sample_aspect_ratio or 1)
            # A bare H.264 or H.265 stream may state its rate, though it has no times.
            stated = container.format.name in ("h264", "hevc") and stream.codec_context.framerate
            self.timed = bool(
                rate or stated or container.format.name not in containers.UNTIMED_FORMATS
            )
            if (count := len(containers.videos_in(container))) > 1:
                _LOG.info("%s: of its %d videos, only the largest is read", path, count)
        self.rate = self.rate if self.timed else DEFAULT_RATE
        self._evenly_spaced = rate is not None or not self.timed

    def pending(self) -> Iterator[Pending]:
        """Yield the frames at their presentation times, or evenly where those do not advance."""
        stamp, last = 0, 0
        for count, decoded in enumerate(self._decoded()):
            if count and self._evenly_spaced:
                stamp = round(count * SECOND / self.rate)
            elif count:
                step = decoded.stamp - last
                stamp += step if 0 < step < LONGEST_GAP else round(SECOND / self.rate)
            last = decoded.stamp
            if frame := decoded.frame:
                decoded.converter.meet(frame)
                self.pixel_aspect = self._stored_aspect ** (1 - 2 * decoded.converter.is_turned)
                if (frame.width, frame.height) != decoded.converter.size:
                    self.warn("its frames change size; all are scaled to that of the first")
                if frame.is_corrupt:
                    self.warn("some frames are damaged, and were patched from their neighbours")
            yield Pending(stamp, decoded.image)

    def _decoded(self) -> Iterator[Decoded]:
        """Yield every frame. Where threads drop sound frames at the end, read again without."""
        count = 0
        for threads in (min(os.cpu_count() or 1, _MOST_THREADS), 1):
            with self._opened() as (container, stream):
                stream.codec_context.thread_type = "AUTO"
                stream.codec_context.thread_count = threads
                decoder = Decoder(stream.codec_context, Converter())
                reading = _Reading(container, stream)
                packets = containers.stamped(reading.packets(), stream)
                frames = itertools.chain.from_iterable(itertools.starmap(decoder.decode, packets))
                done, count = count, 0
                for count, decoded in enumerate(frames, 1):
                    if count > done:
                        yield decoded
                errors, rest = decoder.errors, decoder.flush()
                # An error that a thread reports late ends the flush, whatever is behind it.
                if threads > 1 and decoder.errors > errors:
                    continue
                yield from rest[max(done - count, 0) :]
                count += len(rest)
                if not count and is_address(self._name) and containers.is_mp4(container):
                    raise InputError(
                        f"{self.path}: no frame can be read from it, as when an MP4's index is at "
                        "its end and the server serves no ranges; download it"
                    )
                self._tell_losses(reading, count, decoder.lead_in)
                return

    def _tell_losses(self, reading: "_Reading", count: int, lead_in: int) -> None:
        if count and lead_in:
            _LOG.info("%s: left out %d packets before the first key frame", self.path, lead_in)
        if count and reading.fell_short():
            whole = f" of its {self.total}" if (self.total or 0) > count else ""
            self.warn(f"it is cut short or damaged: {count}{whole} frames are readable")
        elif reading.flawed():
            self.warn("parts of it are damaged, and frames may be missing there")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        try:
            container = containers.open_container(self._name, **self._options)
        except av.FFmpegError:  # Its text holds the name, and so any password.
            raise InputError(
                f"{self.path}: not a video, picture or bag that can be read; "
                "it may be damaged or cut short"
            ) from None
        with container:
            try:
                stream = containers.main_stream(container)
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from error
            yield container, stream


class _Reading:
    """One pass over a file's packets, which then tells whether they were all there."""

    def __init__(self, container: Any, stream: Any) -> None:
        self._flaws = self._joins = 0
        self._container, self._stream = container, stream
        self._count = self._last_dts = self._longest_step = 0
        self._ends: dict[int, int] = {}
        self._given_up = False

    def packets(self) -> Iterator[Any]:
        """Yield the video's packets, reading on after an error."""
        # A transport stream marks a packet with a hole, which is still of use. In other files a
        # marked packet is the stump where they were cut.
        errors, patchable = 0, self._container.format.name == "mpegts"
        while errors < _MOST_READ_ERRORS:
            try:
                for packet in self._container.demux():
                    if not packet.size:
                        continue
                    errors = 0
                    end = (packet.pts or 0) + (packet.duration or 0)
                    self._ends[packet.stream_index] = max(
                        end, self._ends.get(packet.stream_index, 0)
                    )
                    if packet.stream_index != self._stream.index:
                        continue
                    self._flaws += packet.is_corrupt
                    if patchable or not packet.is_corrupt:
                        self._note(self._last_dts if packet.dts is None else packet.dts)
                        yield packet
                return
            except IndexError:  # PyAV's, as it ends a file in which a stream began late.
                return
            except av.FFmpegError:
                errors, self._flaws = errors + 1, self._flaws + 1
        self._given_up = True

    def flawed(self) -> bool:
        """Say whether the container reported damage, as it also does where clips were joined."""
        return self._flaws > self._joins

    def fell_short(self) -> bool:
        """Say whether the file has less than its header promises.

        Only what a kind of container states exactly is held against it.
        """
        container, stream = self._container, self._stream
        if self._given_up:
            return True
        if containers.is_mp4(container):
            return self._count < sum(entry.size > 0 for entry in stream.index_entries)
        if container.format.name == "avi":  # Its count includes frames that the camera dropped.
            return bool(self._last_dts + 1 + 2 * self._longest_step < 0.98 * stream.frames)
        if "matroska" not in container.format.name or not container.duration:
            return False
        # The duration is that of the longest stream, which may be the sound.
        reached = max(
            containers.nanoseconds(end, container.streams[n]) for n, end in self._ends.items()
        )
        slack = _END_SLACK + containers.nanoseconds(self._longest_step, stream)
        return bool(reached + slack < container.duration * SECOND // av.time_base)

    def _note(self, dts: int) -> None:
        if self._count:
            self._joins += dts < self._last_dts
            self._longest_step = max(self._longest_step, dts - self._last_dts)
        self._count, self._last_dts = self._count + 1, dts
