"""One file of a bag."""

import collections
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources import salvage
from sparse_tracking.io.sources.salvage import Channel, Record

_STORAGES: dict[bytes, tuple[Any, Callable[[Path], Iterator[Record]]]] = {
    b"\x89MCAP0\r\n": (rosbag2.Reader, salvage.scan_mcap),
    b"SQLite f": (rosbag2.Reader, salvage.scan_sqlite),
    b"#ROSBAG ": (rosbag1.Reader, salvage.scan_ros1),
}


class BagPart:
    """One file of a bag: read through its index, or from its start where that fails."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path, self._warn = path, warn
        self.counts = collections.Counter[Channel]()
        self.damaged = False
        self._readable = self._unpacked()
        magic = _magic(self._readable)
        if not magic and self._readable != path:
            raise InputError("it is truncated or damaged, and none of it can be unpacked")
        if magic not in _STORAGES:
            raise InputError("not an MCAP, sqlite3 or ROS 1 bag" if magic else "the file is empty")
        self._reader, self._scan = _STORAGES[magic]
        self._ros1 = self._reader is rosbag1.Reader
        try:
            with self._reader(self._readable) as reader:
                for connection in reader.connections:
                    self.counts[self._channel_of(connection)] += connection.msgcount
            self._indexed = self.counts.total() > 0  # An MCAP's summary need not list anything.
        except Exception:  # rosbags lets its parsers' and codecs' own errors through.
            self._indexed = False
        if not self._indexed:
            self.counts = collections.Counter(record.channel for record in self._scanned())

    def records(self, channel: Channel) -> Iterator[Record]:
        """Yield a channel's messages, without those that cannot be read."""
        if not self.counts[channel]:
            return
        if not self._indexed:
            yield from (record for record in self._scanned() if record.channel == channel)
            return
        count, time = 0, -1
        try:
            with self._reader(self._readable) as reader:
                wanted = [c for c in reader.connections if self._channel_of(c) == channel]
                for _, time, data in reader.messages(wanted):
                    yield Record(channel, time, data)
                    count += 1
            if count < self.counts[channel]:
                raise EOFError("its index lists more messages")
        except Exception as error:
            for record in self._scanned():
                if record.channel == channel and record.time > time:
                    yield record
                    count += 1
            cause = f"{self.path.name} is damaged ({error or type(error).__name__})"
            self._warn(f"{cause}; {count} of its {self.counts[channel]} frames are readable")

    def _channel_of(self, connection: Any) -> Channel:
        return Channel(connection.topic, connection.msgtype, self._ros1)

    def _scanned(self) -> Iterator[Record]:
        try:
            yield from self._scan(self._readable)
        except Exception:
            self.damaged = True

    def _unpacked(self) -> Path:
        """Return the file, or a temporary copy where it cannot be read in place."""
        journal = self.path.with_name(self.path.name + "-wal")
        packed = _magic(self.path).startswith(salvage.ZSTD_MAGIC)
        if not packed and not (journal.is_file() and journal.stat().st_size):
            return self.path
        folder = Path(tempfile.mkdtemp(prefix="sparse_tracking-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        copy = folder / self.path.name.removesuffix(".zstd")
        try:
            if packed:
                salvage.expand_file(self.path, copy)
            else:
                # A killed recorder leaves its newest messages in the write-ahead log.
                shutil.copyfile(self.path, copy)
                shutil.copyfile(journal, folder / journal.name)
                with closing(sqlite3.connect(copy)) as database:
                    database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot unpack it into {folder.parent}: {error}") from error
        return copy


def _magic(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(8)
