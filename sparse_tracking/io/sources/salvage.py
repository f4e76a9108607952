"""Reading a bag from its start, without the index that a killed recorder never wrote.

rosbags needs that index. These scanners yield every whole message, those of a half-written
chunk included, and then raise whatever stopped them.
"""

import bz2
import contextlib
import io
import sqlite3
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_LARGEST_RECORD = 2**31
"""Bytes. An 8K colour frame of floats is under half of it."""


class Channel(NamedTuple):
    """A topic, its type as ROS 2 spells it, and whether it is serialised as in ROS 1."""

    topic: str
    kind: str
    ros1: bool


class Record(NamedTuple):
    """A serialised message, and when it was recorded in nanoseconds."""

    channel: Channel
    time: int
    data: bytes


def expand(data: bytes, codec: str) -> bytes:
    """Decompress as much as there is of `data`."""
    if codec in ("", "none"):
        return data
    makers: dict[str, Any] = {
        "zstd": zstd.ZstdDecompressor,
        "lz4": lz4.frame.LZ4FrameDecompressor,
        "bz2": bz2.BZ2Decompressor,
    }
    # lz4 reserves its whole limit at once, and cannot expand by more than 255 times.
    limit = min(256 * len(data), _LARGEST_RECORD - 1) if codec == "lz4" else _LARGEST_RECORD
    return bytes(makers[codec]().decompress(data, limit))


def expand_file(packed: Path, target: Path) -> None:
    """Decompress as much as there is of a zstd file."""
    with (
        zstd.open(packed) as source,
        target.open("wb") as sink,
        contextlib.suppress(EOFError, zstd.ZstdError),
    ):
        while block := source.read1(1 << 20):
            sink.write(block)


def scan_mcap(path: Path) -> Iterator[Record]:
    """Yield the messages of an MCAP file in the order written."""
    kinds: dict[int, str] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as stream:
        stream.seek(8)
        for code, body in _mcap_records(stream):
            fields = io.BytesIO(body)
            if code == 0x03:
                number = _integer(fields, 2)
                kinds[number] = _ros2_name(_sized(fields).decode())
            elif code == 0x04:
                number, schema = _integer(fields, 2), _integer(fields, 2)
                topic, encoding = _sized(fields).decode(), _sized(fields)
                channels[number] = Channel(topic, kinds.get(schema, ""), encoding == b"ros1")
            elif code == 0x05:
                number, _, time = struct.unpack_from("<HIQ", body)
                yield Record(channels[number], time, body[22:])
            elif code == 0x0F:
                return
    raise EOFError


def _mcap_records(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    while head := stream.read(1):
        size = _integer(stream, 8)
        if head[0] != 0x06:
            yield head[0], _exactly(stream, size)
            continue
        chunk = io.BytesIO(_at_most(stream, size))
        chunk.seek(28)
        codec = _sized(chunk).decode()
        yield from _mcap_records(io.BytesIO(expand(_at_most(chunk, _integer(chunk, 8)), codec)))


def scan_ros1(path: Path) -> Iterator[Record]:
    """Yield the messages of a ROS 1 bag in the order written."""
    channels: dict[bytes, Channel] = {}
    with path.open("rb") as stream:
        stream.readline()
        for header, body in _ros1_records(stream):
            if header["op"] == b"\x07":
                kind = _ros2_name(_ros1_fields(body)["type"].decode())
                channels[header["conn"]] = Channel(header["topic"].decode(), kind, True)
            elif header["op"] == b"\x02":
                seconds, nanoseconds = struct.unpack("<II", header["time"])
                yield Record(channels[header["conn"]], seconds * 10**9 + nanoseconds, body)
            elif header["op"] == b"\x06":
                return
    raise EOFError


def _ros1_records(stream: IO[bytes]) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while head := stream.read(4):
        header = _ros1_fields(_exactly(stream, int.from_bytes(head, "little")))
        size = _integer(stream, 4)
        if header["op"] != b"\x05":
            yield header, _exactly(stream, size)
            continue
        # The chunk that was being written still has a size of 0, and runs to the file's end.
        chunk = _at_most(stream, size or _LARGEST_RECORD)
        yield from _ros1_records(io.BytesIO(expand(chunk, header["compression"].decode())))


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream).partition(b"=")
        fields[name.decode()] = value
    return fields


def scan_sqlite(path: Path) -> Iterator[Record]:
    """Yield the messages of a sqlite3 bag in the order written."""
    address = f"{path.absolute().as_uri()}?immutable=1"
    connection = sqlite3.connect(address, uri=True, check_same_thread=False)
    with contextlib.closing(connection) as database:
        # Lets SQLite open a file that is shorter than its header says. Nothing is written.
        database.execute("PRAGMA writable_schema = ON")
        topics = database.execute("SELECT id, name, type FROM topics")
        channels = {number: Channel(name, kind, False) for number, name, kind in topics}
        # A query a row: a cursor reads ahead, and would lose the last whole message.
        query = (
            "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? ORDER BY id LIMIT 1"
        )
        row = (-1, 0, 0, b"")
        while row := database.execute(query, row[:1]).fetchone():
            yield Record(channels[row[1]], row[2], row[3])


def _ros2_name(kind: str) -> str:
    return kind if "/msg/" in kind else kind.replace("/", "/msg/", 1)


def _at_most(stream: IO[bytes], size: int) -> bytes:
    """Read up to `size` bytes, without reserving memory for a size that the file cannot back."""
    here = stream.tell()
    left = stream.seek(0, io.SEEK_END) - here
    stream.seek(here)
    return stream.read(max(min(size, left, _LARGEST_RECORD), 0))


def _exactly(stream: IO[bytes], size: int) -> bytes:
    data = stream.read(size) if size < 1 << 24 else _at_most(stream, size)
    if len(data) < size:
        raise EOFError
    return data


def _integer(stream: IO[bytes], size: int) -> int:
    return int.from_bytes(_exactly(stream, size), "little")


def _sized(stream: IO[bytes]) -> bytes:
    return _exactly(stream, _integer(stream, 4))
