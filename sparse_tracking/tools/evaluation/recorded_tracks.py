"""Tracks that a run has left behind, in a bag's topic or a track CSV, to be scored as they are."""

import collections
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, pair_overlap
from sparse_tracking.io.cells import Row
from sparse_tracking.io.outputs.track_messages import track_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.io.sources.frame import Frame, Source
from sparse_tracking.io.sources.stored_tracks import StoredTracks
from sparse_tracking.io.tables import stream_columns
from sparse_tracking.tools.evaluation.mot import MATCH
from sparse_tracking.tools.evaluation.mot_peers import BoxResult
from sparse_tracking.tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracking.result import TrackState

_KIND = "sparse_tracking/msg/TrackArray"
_EMPTY_FRAMES = 15
"""So many at either end of a run may be empty because its tracks have yet to start. Chosen."""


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
        by_number = _read(Path(name))
        check_coverage(name, source, [n in by_number for n in source.selected_stamps()], table=True)
        return lambda frame: by_number.get(frame.index, {})
    by_stamp = collections.defaultdict[int, collections.deque[Any]](collections.deque)
    for message in messages_on(source, channel):
        by_stamp[stamp_of(message.header)].append([track_of(one) for one in message.tracks])
    stamps = source.selected_stamps().values()
    check_coverage(name, source, [stamp in by_stamp for stamp in stamps], table=False)

    def follow(frame: Frame) -> dict[int, Any]:
        waiting = by_stamp.get(frame.stamp)
        return {track.id: track for track in (waiting.popleft() if waiting else ())}

    return follow


def on_target(
    follow: Callable[[Frame], Mapping[int, Any]], first: Box, true_box: Callable[[int], Box | None]
) -> Callable[[Frame], dict[int, Any]]:
    """Return the function that gives only the track which is first on one true target.

    In a frame without it, its last box is kept as lost, as for a peer that fails.
    """
    chosen, box = None, first

    def only(frame: Frame) -> dict[int, Any]:
        nonlocal chosen, box
        tracks = follow(frame)
        if chosen is None and (true := true_box(frame.index)):
            fits = {
                n: pair_overlap(t.box, true) for n, t in tracks.items() if t.state == "tracking"
            }
            chosen = max((n for n in fits if fits[n] >= MATCH), key=fits.__getitem__, default=None)
        lost = BoxResult(box, 0.0, TrackState.LOST, VehicleClass())
        box = (result := lost if chosen is None else tracks.get(chosen, lost)).box
        return {1: result}

    return only


def check_coverage(name: str, source: Source, covered: Sequence[bool], *, table: bool) -> None:
    """Say which frames a recorded run has nothing for. A `table` has no rows for an empty one."""
    if not any(covered):
        raise InputError(f"{source.path}: nothing in {name} is of one of the frames that are read")
    first, rest = covered.index(True), covered[::-1].index(True)
    if not table and not all(covered):
        missing = covered.count(False)
        source.warn(f"{missing} of its {len(covered)} frames have no message on {name}")
    elif table and max(first, rest) > max(_EMPTY_FRAMES, len(covered) / 10):
        source.warn(
            f"{name} has no rows for the first {first} and the last {rest} of {len(covered)} "
            "frames; if the run did not cover those, leave them out with --start and --end"
        )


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


def _read(path: Path) -> dict[int, dict[int, BoxResult]]:
    """Return a track CSV's results by frame and id."""
    frames = {now.number: now for now in StoredTracks(path, None, None, None) if now}
    rows = stream_columns(path, ("frame", "confidence", "label_probability"))
    results = collections.defaultdict[int, dict[int, BoxResult]](dict)
    try:
        tracks = ((number, track) for number, now in frames.items() for track in now)
        for (number, track), (line, cells) in zip(tracks, rows, strict=True):
            values = Row(line, [cell.strip() for cell in cells]).numbers((1, 2))
            confidence, probability = (0.0 if one.is_nan() else float(one) for one in values)
            named, state = VehicleClass(track.label, probability), TrackState(track.state)
            results[number][track.id] = BoxResult(Box(*track.box), confidence, state, named)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return results
