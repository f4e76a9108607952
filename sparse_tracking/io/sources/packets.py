"""Video in ROS messages: one packet of H.264, H.265 or another codec a message.

Messages are duck-typed: those of rclpy and of rosbags both work.
"""

import logging
import re
from collections.abc import Callable
from typing import Any

import av

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import LONGEST_SIDE
from sparse_tracking.io.sources.decoding import Decoded, Decoder
from sparse_tracking.io.sources.narrowing import explain_video_narrowing
from sparse_tracking.io.sources.pixels import Converter

PACKET_TYPES = ("foxglove_msgs/msg/CompressedVideo", "ffmpeg_image_transport_msgs/msg/FFMPEGPacket")

# A format names the codec or its encoder: `h264`, `libx264`, `hevc_nvenc`, `h264;yuv420p;bgr8`.
_CODECS = {"h264": r"[hx]\.?264|avc", "hevc": r"[hx]\.?265|hevc", "vp9": "vp9", "av1": "av1"}
_UNIT_START = re.compile(b"\0\0\1(.)", re.DOTALL)
_LONGEST_PREAMBLE = 4096
"""Bytes. Parameter sets and an encoder's notes are far shorter."""
_LOG = logging.getLogger(__name__)


def header_of(message: Any) -> tuple[int, str]:
    """Return a message's stamp in nanoseconds and its coordinate frame."""
    if hasattr(message, "header"):
        stamp, frame_id = message.header.stamp, message.header.frame_id
    else:
        stamp, frame_id = message.timestamp, message.frame_id
    return int(stamp.sec) * SECOND + int(stamp.nanosec), frame_id


def codec_of(message: Any) -> str | None:
    """Return FFmpeg's name of the video codec that a message states, if it is one that is read."""
    spelled = _format_of(message).lower()
    return next((name for name, forms in _CODECS.items() if re.search(forms, spelled)), None)


class PacketDecoder:
    """Decodes one topic. Give it every message, in order, since frames build on earlier ones.

    Args:
        warn: Is told, once, if the encoder has cut the pictures' depth.
    """

    def __init__(self, warn: Callable[[str], object] = _LOG.warning) -> None:
        self._warn, self._depth_known = warn, False
        self._codec: str | None = None
        self._decoder: Decoder | None = None
        self._preamble = b""
        self._begun = False

    def decode(self, message: Any) -> list[Decoded]:
        """Return the frames that are complete after `message`; none before the first key frame.

        Raises:
            InputError: The codec is unknown, or the packet is damaged. Later ones may follow.
        """
        before = self._decoder.errors if self._decoder else 0
        frames = [frame for frame in self.account(message) if frame.frame is not None]
        if self._begun and not frames and self._decoder and self._decoder.errors > before:
            raise InputError(f"a damaged {self._codec} packet cannot be decoded")
        self._begun |= bool(frames)
        return frames

    def account(self, message: Any, stamp: int | None = None) -> list[Decoded]:
        """As `decode`, but a lost frame is returned too, and `stamp` replaces the message's."""
        codec, frames = codec_of(message), []
        if codec is None:
            raise InputError(
                f"video format {_format_of(message)!r} is not supported; "
                "these are: h264, h265, vp9 and av1"
            )
        if self._decoder is None or codec != self._codec:
            frames = self.flush()
            self._codec, self._decoder = codec, _new_decoder(codec)
        data = bytes(message.data)
        if _shows_nothing(data, codec):  # Some cameras send the stream's parameters by themselves.
            self._preamble = self._preamble[-_LONGEST_PREAMBLE:] + data
            return frames
        # An empty packet would end the stream; a zero byte is merely a damaged one.
        data, self._preamble = self._preamble + data or b"\0", b""
        packet = av.Packet(len(data))  # Allocated by FFmpeg, with the padding that it reads.
        packet.update(data)
        own, frame_id = header_of(message)
        frames += self._decoder.decode(packet, own if stamp is None else stamp, frame_id)
        if not self._depth_known and frames and (shown := frames[-1].frame):
            self._depth_known, bits = True, shown.format.components[0].bits
            if narrowed := explain_video_narrowing(_format_of(message), bits):
                self._warn(narrowed)
        return frames

    @property
    def lead_in(self) -> int:
        """How many packets came before the first key frame."""
        return self._decoder.lead_in if self._decoder else 0

    def flush(self) -> list[Decoded]:
        """Return the frames that are left at the end, lost ones too, and start afresh."""
        decoder, self._codec, self._begun = self._decoder, None, False
        return decoder.flush() if decoder else []


def _format_of(message: Any) -> str:
    return str(message.format if hasattr(message, "format") else message.encoding)


def _new_decoder(codec: str) -> Decoder:
    context: Any = av.CodecContext.create("libdav1d" if codec == "av1" else codec, "r")
    context.thread_count = 1  # Each further thread would hold a frame back.
    context.options = {"max_pixels": str(LONGEST_SIDE**2)}
    return Decoder(context, Converter(one_size=False))


def _shows_nothing(data: bytes, codec: str) -> bool:
    """Say whether a packet has units of H.264 or H.265, but no slice of a picture."""
    if codec not in ("h264", "hevc") or len(data) > _LONGEST_PREAMBLE:
        return False
    heads = [head[0] for head in _UNIT_START.findall(data)]
    slices = (head & 31 <= 5 if codec == "h264" else head >> 1 & 63 < 32 for head in heads)
    return bool(heads) and not any(slices)
