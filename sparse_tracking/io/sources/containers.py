"""Opening a video file or stream with PyAV, and what its header says."""

import datetime
from collections.abc import Iterator
from typing import Any

import av

from sparse_tracking.clock import DEFAULT_RATE, SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.pictures import check_size

# Cameras write tags in any code page. PyAV 19 always lets them pass.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_TEXT_CODECS = ("ansi", "bintext", "idf", "xbin")
"""FFmpeg would render a text file as a video of a terminal."""
UNTIMED_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe", "png_pipe", "image2", "h264", "hevc")
"""Formats that carry no times. FFmpeg makes some up, at 25 a second."""
_FASTEST = 1000
"""A rate of this or more is the container's clock, not the camera's."""


def open_container(name: str, **options: Any) -> Any:
    """Return an open PyAV container. `options` are those of `av.open`."""
    return av.open(name, "r", **_ANY_TAGS, **options)


def videos_in(container: Any) -> list[Any]:
    """Return the streams of moving pictures: not a cover or telemetry."""
    videos = [stream for stream in container.streams.video if stream.codec_context is not None]
    if container.streams.video and not videos:
        raise InputError("its video codec is unknown; convert it to H.264")
    return [
        stream
        for stream in videos
        if not stream.disposition & av.stream.Disposition.attached_pic
        and stream.codec_context.name not in _TEXT_CODECS
    ]


def main_stream(container: Any) -> Any:
    """Return the largest video, the first of equals, and so not a preview."""
    videos = videos_in(container)
    if not videos:
        raise InputError("not a video: it holds no moving pictures")
    chosen = max(
        videos, key=lambda s: (s.frames != 1, s.codec_context.width * s.codec_context.height)
    )
    check_size(chosen.codec_context.width, chosen.codec_context.height)
    return chosen


def stated_rate(stream: Any) -> float:
    """Return the frames a second that a stream claims."""
    rates = (float(rate) for rate in (stream.average_rate, stream.guessed_rate) if rate)
    return next((rate for rate in rates if 0 < rate < _FASTEST), DEFAULT_RATE)


def stated_time(container: Any) -> int | None:
    """Return the stamp at which a file claims to have been made."""
    try:
        text = container.metadata["creation_time"].replace("Z", "+00:00")
        return round(datetime.datetime.fromisoformat(text).timestamp()) * SECOND
    except (KeyError, ValueError):
        return None


def is_mp4(container: Any) -> bool:
    """Say whether it is of the family of MP4 and QuickTime, whose index lists every frame."""
    return "mp4" in container.format.name.split(",")


def is_fragmented(container: Any, stream: Any) -> bool:
    """Say whether it is an MP4 whose header lists none of its frames, or only the first."""
    brands = container.metadata.get("compatible_brands", "")
    return is_mp4(container) and (not stream.frames or "iso5" in brands or "iso6" in brands)


def stated_total(container: Any, stream: Any) -> int | None:
    """Return how many frames a stream claims to show, or its duration suggests."""
    if is_mp4(container):
        total = sum(not entry.is_discard for entry in stream.index_entries)
    else:
        total = stream.frames or round(
            (container.duration or 0) / av.time_base * stated_rate(stream)
        )
    return total if 0 < total < 1e9 else None


def nanoseconds(ticks: int, stream: Any) -> int:
    """Convert a time in a stream's own unit."""
    return int(ticks * SECOND * stream.time_base.numerator // stream.time_base.denominator)


def stamped(packets: Iterator[Any], stream: Any) -> Iterator[tuple[Any, int]]:
    """Yield a stream's packets with their times; a step after the last where one has none."""
    step, stamp = round(SECOND / stated_rate(stream)), 0
    by_order = stream.container.format.name == "avi"  # It has no times of showing; FFmpeg guesses.
    scale, divisor = SECOND * stream.time_base.numerator, stream.time_base.denominator
    for packet in packets:
        if packet.size:
            ticks = packet.dts if packet.pts is None or by_order else packet.pts
            stamp = stamp + step if ticks is None else (ticks * scale + divisor // 2) // divisor
            yield packet, stamp
