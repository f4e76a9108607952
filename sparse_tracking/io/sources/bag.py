"""ROS 2 and ROS 1 bags, read without ROS."""

import collections
import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.documents import LARGEST_YAML, parse_yaml
from sparse_tracking.io.sources import salvage
from sparse_tracking.io.sources.bag_part import BagPart
from sparse_tracking.io.sources.encodings import decode_compressed, decode_image
from sparse_tracking.io.sources.folder import recording_of
from sparse_tracking.io.sources.frame import Pending, Source, typical_rate
from sparse_tracking.io.sources.narrowing import explain_narrowing
from sparse_tracking.io.sources.packets import PACKET_TYPES, PacketDecoder, codec_of, header_of
from sparse_tracking.io.sources.salvage import Channel
from sparse_tracking.io.text import read_text

if TYPE_CHECKING:
    from sparse_tracking.io.sources.bag_calibration import BagRig

_DECODERS = {
    "sensor_msgs/msg/Image": decode_image,
    "sensor_msgs/msg/CompressedImage": decode_compressed,
}
_NO_CAMERA = re.compile(r"/compressedDepth$|/debug_image(/compressed)?$")
"""Image topics that are chosen only by name, or for want of any other."""
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_END_MARGIN = 5.0
"""Seconds beyond `end` for which TF and `camera_info` are read. Chosen."""
_PROBED = 12
"""How many messages are read on opening, to learn the rate and whether stamps are set."""

# The fields of `PACKET_TYPES`, in ROS 2 and in ROS 1. A damaged bag has lost its own definitions.
_COMPRESSED_VIDEO = "builtin_interfaces/Time timestamp,string frame_id,uint8[] data,string format"
_FFMPEG_PACKET = (
    "std_msgs/Header header,int32 width,int32 height,string encoding,uint64 pts,uint8 flags,"
    "bool is_bigendian,uint8[] data",
    "std_msgs/Header header,uint8[] data,int32 img_width,int32 img_height,string encoding,"
    "uint64 pts,uint8 flags",
)


@functools.cache
def _deserialiser(ros1: bool) -> Callable[[bytes, str], Any]:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for kind, fields in zip(PACKET_TYPES, (_COMPRESSED_VIDEO, _FFMPEG_PACKET[ros1]), strict=True):
        store.register(get_types_from_msg(fields.replace(",", "\n"), kind))
    for kind in set(TF_TYPES) - store.types.keys():
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", kind))
    return store.deserialize_ros1 if ros1 else store.deserialize_cdr


def _refuse(error: InputError) -> Image:
    raise error


class BagSource(Source):
    """One image topic of a bag, whose files are read one after another.

    Stamps are those of the headers; or the times of recording, where a driver left them unset.
    `ranges` are topics that are no camera.

    Attributes:
        channels: All of the bag's that have messages.
    """

    def __init__(
        self, path: Path, files: list[Path], topic: str | None = None, ranges: Collection[str] = ()
    ) -> None:
        super().__init__(path)
        self.files = [*files, path / "metadata.yaml"] if path.is_dir() else files
        self._parts: list[BagPart] = []
        listed = _listed_files(path, self.warn)
        files = self._without_strays(files, listed)
        for file in files:
            try:
                self._parts.append(BagPart(file, self.warn))
            except InputError as error:
                if file == path:
                    raise InputError(f"{path}: {error}") from error
                if file == files[-1] and not self._parts:
                    raise InputError(f"{file}: {error}") from error
                self.warn(f"skipped {file.name}: {error}")
        for name in listed:
            if not {name, name + ".zstd"} & {file.name for file in files}:
                self.warn(f"{name} is listed in metadata.yaml, but missing")
        counts = sum((part.counts for part in self._parts), collections.Counter[Channel]())
        self.channels = sorted(counts)
        self._channel = self._choose(counts, topic, {name.strip("/") for name in ranges})
        self.topic = self._channel.topic
        self.total = self._count = counts[self._channel]
        self._probe()
        for part in self._parts:
            if part.damaged:
                self.warn(
                    f"{'it' if part.path == path else part.path.name} is truncated or damaged; "
                    f"{part.counts[self._channel]} frames of it are readable"
                )

    @functools.cached_property
    def rig(self) -> "BagRig":
        """Its `camera_info` and TF, which are read when they are first needed."""
        from sparse_tracking.io.sources.bag_calibration import BagRig

        return BagRig(self)

    def pending(self) -> Iterator[Pending]:
        """Yield the topic's frames. Those of a video are decoded, but not yet converted."""
        if not self._is_video:
            for stamp, message, time in self._stamped():
                yield Pending(stamp, functools.partial(self._decode, message), time)
            return
        decoder, begun = PacketDecoder(self.warn), False
        for frame in self._video_frames(decoder):
            if not begun and decoder.lead_in:
                self.total = self._count - decoder.lead_in
                self.warn(f"left out {decoder.lead_in} packets before the first key frame")
            begun = True
            yield frame
        if not begun:
            raise InputError(
                f"{self.path}: {self.topic} has no key frame, so none of it can be decoded; "
                "record for longer, or start recording before the camera"
            )

    def _video_frames(self, decoder: PacketDecoder) -> Iterator[Pending]:
        time = None
        for stamp, message, time in self._stamped():
            if message is None:
                yield Pending(stamp, functools.partial(self._decode, message), time)
                continue
            try:
                frames = decoder.account(message, stamp)
            except InputError as error:
                yield Pending(stamp, functools.partial(_refuse, error), time)
            else:
                yield from (Pending(frame.stamp, frame.image, time) for frame in frames)
        yield from (Pending(frame.stamp, frame.image, time) for frame in decoder.flush())

    def _stamped(self) -> Iterator[tuple[int, Any, int]]:
        stamp = self._first_stamp
        for time, message in self.messages(self._channel):
            if self._use_recording_time:
                stamp = time
            elif message is not None:
                stamp = header_of(message)[0]
            yield stamp, message, time

    def _without_strays(self, files: list[Path], listed: list[str]) -> list[Path]:
        """Leave out other recordings that were put into the folder, such as our own output."""
        known = {recording_of(name.removesuffix(".zstd")) for name in listed}
        own = [file for file in files if recording_of(file.name.removesuffix(".zstd")) in known]
        for stray in (file for file in files if own and file not in own):
            self.warn(f"ignored {stray.name}: metadata.yaml does not list it")
        return own or files

    def _decode(self, message: Any) -> Image:
        if message is None:
            raise InputError(f"the message is not a valid {self._channel.kind}")
        image = _DECODERS[self._channel.kind](message)
        if narrowed := explain_narrowing(getattr(message, "format", ""), image):
            self.warn(narrowed)
        return image

    def messages(self, channel: Channel) -> Iterator[tuple[int, Any]]:
        """Yield each message with its time of recording; None for one that is malformed."""
        deserialise = _deserialiser(channel.ros1)
        for time, data in self.records(channel):
            try:
                message = deserialise(data, channel.kind)
            except Exception:  # Generated code fails in many ways on bad bytes.
                message = None
            yield time, message

    def records(self, channel: Channel) -> Iterator[tuple[int, bytes]]:
        """Yield the same, still serialised; empty for one that cannot be unpacked."""
        for part in self._parts:
            for _, time, data in part.records(channel):
                try:
                    packed = not channel.ros1 and data[:4] == salvage.ZSTD_MAGIC
                    raw = salvage.expand(data, "zstd") if packed else data
                except Exception:  # Each codec has errors of its own.
                    raw = b""
                yield time, raw

    def is_past_end(self, time: int, stamp: int) -> bool:
        """Say whether a message was both recorded and stamped well after the last frame wanted."""
        first = self._first_time if self._use_recording_time else self._first_stamp
        return min(time - self._first_time, stamp - first) / SECOND > self.end + _END_MARGIN

    def _probe(self) -> None:
        times, stamps = [], []
        self._is_video = self._channel.kind in PACKET_TYPES
        for time, message in itertools.islice(self.messages(self._channel), _PROBED):
            times.append(time)
            if message is not None:
                stamp, frame_id = header_of(message)
                stamps.append(stamp)
                self.frame_id = frame_id or self.frame_id
                # Some drivers put their H.264 into CompressedImage.
                self._is_video |= hasattr(message, "format") and codec_of(message) is not None
        self._use_recording_time = not any(stamps) or len(set(stamps)) == 1 < len(stamps)
        self._first_stamp = stamps[0] if stamps else 0
        self._first_time = times[0] if times else 0
        self.rate = typical_rate(sorted(times if self._use_recording_time else stamps))

    def _choose(
        self, counts: collections.Counter[Channel], topic: str | None, ranges: set[str]
    ) -> Channel:
        images = sorted(
            channel for channel in counts if channel.kind in (*_DECODERS, *PACKET_TYPES)
        )
        listing = ", ".join(f"{channel.topic} ({counts[channel]} frames)" for channel in images)
        damaged = any(part.damaged for part in self._parts)
        foreign = [c for c in counts if re.match(r"foxglove.*(Image|Video)", c.kind)]
        if foreign and not images:
            raise InputError(
                f"{self.path}: {foreign[0].topic} holds {foreign[0].kind}; Foxglove's own images "
                "are not read, so record or convert them as ROS's sensor_msgs/CompressedImage"
            )
        if not images:
            others = ", ".join(sorted(channel.topic for channel in counts))
            cause = "it is truncated or damaged, and " if damaged else ""
            raise InputError(
                f"{self.path}: {cause}no Image or CompressedImage message can be read from it, "
                "nor any video packet" + (f"; it has {others}" if others else "")
            )
        if topic:
            named = [channel for channel in counts if channel.topic.strip("/") == topic.strip("/")]
            usable = [channel for channel in named if channel in images]
            if not usable:
                cause = f"{topic} holds {named[0].kind}" if named else f"no messages on {topic}"
                raise InputError(f"{self.path}: {cause}; its image topics are {listing}")
            return usable[0]
        cameras = [
            c for c in images if not _NO_CAMERA.search(c.topic) and c.topic.strip("/") not in ranges
        ] or images
        if len(cameras) > 1:
            raise InputError(
                f"{self.path}: it has several image topics; choose one with --topic: {listing}"
            )
        return cameras[0]


def _listed_files(folder: Path, warn: Callable[[str], None]) -> list[str]:
    """Return the file names in a bag folder's metadata; none where that is absent or broken."""
    if not (file := folder / "metadata.yaml").is_file():
        return []
    try:
        metadata = parse_yaml(read_text(file, LARGEST_YAML))
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        return [Path(name).name for name in names]
    except InputError as error:
        warn(f"ignored metadata.yaml: {error}")
    except (LookupError, TypeError):
        pass
    return []
