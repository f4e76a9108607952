"""Writing frames and tracks to an MCAP bag, without ROS."""

import contextlib
import functools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sparse_tracking.api.tracks import Tracks
from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.files import take_permissions
from sparse_tracking.io.outputs.captions import Picture
from sparse_tracking.io.outputs.track_messages import track_array
from sparse_tracking.io.sources.encodings import encode_image
from sparse_tracking.io.sources.frame import Frame, Source

_HELD_SECONDS = 0.5
_TOPICS = {
    "/image": "sensor_msgs/msg/Image",
    "/tracks": "sparse_tracking/msg/TrackArray",
    "/debug_image/compressed": "sensor_msgs/msg/CompressedImage",
}


class MessageTypes:
    """Our message types, built from their definitions, as `sparse_tracking.msg` offers them."""

    def __init__(self) -> None:
        self.store = get_typestore(Stores.ROS2_JAZZY)
        package = Path(__file__).resolve().parents[2]
        installed = sorted(package.glob("definitions/*.msg"))
        definitions: dict[str, Any] = {}
        for file in installed or sorted(package.parent.glob("msg/*.msg")):
            name = f"sparse_tracking/msg/{file.stem}"
            definitions.update(get_types_from_msg(file.read_text("utf-8"), name))
        self.store.register(definitions)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        package = "geometry_msgs" if name == "Vector3" else "sparse_tracking"
        return functools.partial(self.build, f"{package}/msg/{name}")

    def build(self, kind: str, /, **values: Any) -> Any:
        """Return a message. Unlike rclpy, rosbags wants sequences of numbers as arrays."""
        fields: Any = self.store.fielddefs[kind][1]
        for name, (shape, details) in fields:
            if shape in (Nodetype.ARRAY, Nodetype.SEQUENCE):
                inner, element = details[0]
                if inner == Nodetype.BASE and element[0] != "string":
                    values[name] = np.asarray(values[name], element[0])
        return self.store.types[kind](**values)


@contextlib.contextmanager
def bag_writer(
    path: Path, name: str, source: Source
) -> Iterator[Callable[[Frame, Tracks, Picture], None]]:
    """Yield a function that appends a frame, its tracks and the picture of both.

    `path` is a single file, or an empty folder for a bag that is to be called `name`.
    """
    types, latest, flushed = MessageTypes(), 0, time.monotonic()

    def append(frame: Frame, tracks: Tracks, picture: Picture) -> None:
        nonlocal latest, flushed
        latest = max(latest, frame.stamp)  # Players go by this time; it must not run backwards.
        seconds, nanoseconds = divmod(frame.stamp, SECOND)
        stamp = types.build("builtin_interfaces/msg/Time", sec=seconds, nanosec=nanoseconds)
        header = types.build("std_msgs/msg/Header", stamp=stamp, frame_id=source.frame_id)
        encoding, step, data = encode_image(frame.image)
        image = types.build(
            "sensor_msgs/msg/Image",
            header=header,
            height=frame.image.shape[0],
            width=frame.image.shape[1],
            encoding=encoding,
            is_bigendian=0,
            step=step,
            data=np.frombuffer(data, np.uint8),
        )
        annotated = types.build(
            "sensor_msgs/msg/CompressedImage",
            header=header,
            format="jpeg",
            data=cv2.imencode(".jpg", picture)[1].ravel(),
        )
        messages = (image, track_array(types, header, tracks, source.rate), annotated)
        for connection, message in zip(writer.connections, messages, strict=True):
            writer.write(connection, latest, types.store.serialize_cdr(message, connection.msgtype))
        if source.live and time.monotonic() > flushed + _HELD_SECONDS:
            flushed = time.monotonic()
            _flush(writer.storage)

    # rosbags insists on a folder of its own making; the file is moved out of that while it is open.
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as scratch:
        folder = Path(scratch, name)
        writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        writer.open()
        try:
            (file,) = folder.glob("*.mcap")
            if path.is_file():
                take_permissions(file, path)
            file.replace(path / file.name if path.is_dir() else path)
            for topic, kind in _TOPICS.items():
                writer.add_connection(topic, kind, typestore=types.store)
            yield append
        finally:
            writer.close()
            if path.is_dir():
                (folder / "metadata.yaml").replace(path / "metadata.yaml")


def _flush(storage: Any) -> None:
    """Write the messages that rosbags holds back until it has a megabyte; it has no call for it."""
    with contextlib.suppress(AttributeError):
        if storage.chunk.bio.tell():
            storage.close_chunk()
        storage.bio.flush()


def last_stamp_if_ours(path: Path) -> int | None:
    """Return the time of an MCAP file's last message, if it has just the topics that we write."""
    with Reader(path) as reader:
        return int(reader.end_time) if reader.topics.keys() == _TOPICS.keys() else None


def is_bag_folder(path: Path, *, live: bool) -> bool:
    """Return whether a bag of that name is a folder, or raise `InputError` if it can be neither."""
    if path.suffix in (".bag", ".db3"):
        raise InputError(f"cannot write {path}: the bag is MCAP; name a .mcap file or a new folder")
    if path.suffix != ".mcap" and path.exists() and not (live and any(path.glob("*.mcap"))):
        raise InputError(f"cannot write {path}: it exists; name a .mcap file or a new folder")
    return path.suffix != ".mcap"
