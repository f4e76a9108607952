"""Tracks that a run has left behind, in a bag's topic or a track CSV, to be scored as they are."""

import collections
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.outputs.track_messages import track_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.io.sources.frame import Frame, Source
from sparse_tracking.io.sources.stored_tracks import StoredTracks
from sparse_tracking.tools.evaluation.mot_peers import BoxResult
from sparse_tracking.tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracking.result import TrackState

_KIND = "sparse_tracking/msg/TrackArray"


def track_topics(source: Source) -> list[str]:
    """Return a bag's topics of tracks that are about its image topic, by their frame."""
    channels = [one for one in getattr(source, "channels", ()) if one.kind == _KIND]
    firsts = ((one.topic, next(messages_on(source, one), None)) for one in channels)
    return [topic for topic, first in firsts if first and first.header.frame_id == source.frame_id]


def replay(name: str, source: Source) -> Callable[[Frame], dict[int, Any]]:
    """Return the function that gives each frame's recorded tracks by id.

    `name` is a topic of the bag, whose tracks go by their stamps, or a file, whose go by `frame`.
    """
    if (channel := channel_named(name, source, [_KIND])) is None:
        by_number = {now.number: list(now) for now in StoredTracks(Path(name), None, None, None)}
        return lambda frame: {one.id: _result(one) for one in by_number.get(frame.index, ())}
    by_stamp = collections.defaultdict[int, collections.deque[Any]](collections.deque)
    for message in messages_on(source, channel):
        by_stamp[stamp_of(message.header)].append([track_of(one) for one in message.tracks])
    stamps = source.stamps()
    if (missing := sum(stamp not in by_stamp for stamp in stamps)) == len(stamps):
        raise InputError(f"{source.path}: no message on {name} has the stamp of an image")
    if missing:
        source.warn(f"{missing} of its {len(stamps)} frames have no message on {name}: no tracks")

    def follow(frame: Frame) -> dict[int, Any]:
        waiting = by_stamp.get(frame.stamp)
        return {track.id: track for track in (waiting.popleft() if waiting else ())}

    return follow


def channel_named(name: str, source: Source, kinds: Sequence[str]) -> Any:
    """Return a bag's channel of that name and one of those kinds; or None, for a file's name."""
    channels = getattr(source, "channels", ())
    channel = next((one for one in channels if one.topic.strip("/") == name.strip("/")), None)
    if channel and channel.kind in kinds:
        return channel
    if Path(name).is_file():
        return None
    cause = f"holds {channel.kind}" if channel else "is neither a topic in it nor a file"
    raise InputError(f"{source.path}: {name} {cause}; this truth scores {' or '.join(kinds)}")


def messages_on(bag: Any, channel: Any) -> Iterator[Any]:
    """Yield those of a topic of one of our types."""
    from sparse_tracking.io.outputs.bag_writer import MessageTypes

    store = MessageTypes().store
    for _, data in bag.records(channel):
        try:
            yield store.deserialize_cdr(data, channel.kind)
        except Exception:  # Generated code fails in many ways on bad bytes.
            bag.warn(f"skipped malformed messages on {channel.topic}")


def _result(track: Any) -> BoxResult:
    """Return a stored track. Of its row only the box, the state and the label are read."""
    named = VehicleClass(track.label, float(bool(track.label)))
    return BoxResult(Box(*track.box), 1.0, TrackState(track.state), named)
