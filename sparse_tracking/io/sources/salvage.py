"""Reading a bag from its start, without the index that a killed recorder never wrote.

rosbags needs that index. These scanners yield every whole message, those of a half-written
chunk included, go on after a damaged chunk, and raise at the end if anything was lost.
"""

import bz2
import contextlib
import io
import mmap
import re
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
_MOST_LOST_ROWS = 10_000
"""In a row, after which the rest of a sqlite3 bag is given up. Chosen."""

_MCAP_CHUNK = re.compile(
    rb"\x06(?!\0{4}).{4}\0{4}.{20}\0{4}.{4}(\x04\0{3}zstd|\x03\0{3}lz4|\0{4})", re.S
)
"""How a chunk begins: its code, its size, two times, its unpacked size, a checksum and a codec."""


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

    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as whole:
        # The summary repeats the channels, whose first mention may be in a damaged chunk.
        with contextlib.suppress(Exception):
            if whole[-8:] == whole[:8] and (summary := int.from_bytes(whole[-28:-20], "little")):
                stream.seek(summary)
                list(_mcap_messages(_mcap_records(stream), kinds, channels))
        start, lost = 8, False
        while True:
            stream.seek(start)
            if whole[start : start + 9] == b"\x0f\4" + bytes(7):  # The end of the data.
                break
            try:
                yield from _mcap_messages(
                    _mcap_record(_integer(stream, 1), stream), kinds, channels
                )
                start = stream.tell()
            except Exception:  # Each codec has its own errors.
                found = _MCAP_CHUNK.search(whole, start + 1)
                if not (start := found.start() if found else 0):
                    raise
                lost = True
    if lost:
        raise EOFError


def _mcap_messages(
    records: Iterator[tuple[int, bytes]], kinds: dict[int, str], channels: dict[int, Channel]
) -> Iterator[Record]:
    """Yield the messages among `records`, and note their schemas and channels."""
    for code, body in records:
        fields = io.BytesIO(body)
        if code == 0x03:
            number = _integer(fields, 2)
            kinds[number] = _ros2_name(_sized(fields).decode())
        elif code == 0x04:
            number, schema = _integer(fields, 2), _integer(fields, 2)
            topic, encoding = _sized(fields).decode(), _sized(fields).decode()
            kind = kinds.get(schema, "") + f" as {encoding}" * (encoding not in ("cdr", "ros1"))
            channels[number] = Channel(topic, kind, encoding == "ros1")
        elif code == 0x05:
            number, _, time = struct.unpack_from("<HIQ", body)
            if number in channels:
                yield Record(channels[number], time, body[22:])


def _mcap_records(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    while head := stream.read(1):
        yield from _mcap_record(head[0], stream)


def _mcap_record(code: int, stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield the record whose code has just been read; or those in it, if it is a chunk."""
    size = _integer(stream, 8)
    if not code or size > _LARGEST_RECORD:
        raise EOFError
    if code != 0x06:
        yield code, _exactly(stream, size)
        return
    unpacked = struct.unpack("<16xQ4x", _exactly(stream, 28))[0]
    codec = _sized(stream).decode()
    if (packed := _integer(stream, 8)) != size - 40 - len(codec):
        raise EOFError
    data = expand(_at_most(stream, packed), codec)
    yield from _mcap_records(io.BytesIO(data))
    if len(data) != unpacked:
        raise EOFError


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
    lost = False
    while head := stream.read(4):
        header = _ros1_fields(_exactly(stream, int.from_bytes(head, "little")))
        size = _integer(stream, 4)
        if lost and header["op"] == b"\x06":
            raise EOFError
        if header["op"] != b"\x05":
            yield header, _exactly(stream, size)
            continue
        # The chunk that was being written still has a size of 0, and runs to the file's end.
        chunk = _at_most(stream, size or _LARGEST_RECORD)
        try:
            yield from _ros1_records(io.BytesIO(expand(chunk, header["compression"].decode())))
        except Exception:  # Each codec has its own errors.
            lost = True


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
        last, failures, lost = -1, 0, False
        while failures < _MOST_LOST_ROWS:
            try:
                if not (row := database.execute(query, (last,)).fetchone()):
                    break
                record = Record(channels[row[1]], row[2], row[3])
            except (sqlite3.DatabaseError, KeyError):
                last, failures, lost = last + 1, failures + 1, True
            else:
                last, failures = max(row[0], last + 1), 0
                yield record
    if lost:
        raise EOFError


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
