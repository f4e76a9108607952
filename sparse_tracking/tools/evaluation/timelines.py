"""Many targets over time: what was found of each, and the stretches of frames with a fault."""

import collections
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.evaluation.mot import Meeting, Pairs

_COUNT_POINTS = 600


class Matched(NamedTuple):
    """A scored frame: its number, its targets and tracks, their pairs, and any further faults."""

    frame: int
    meeting: Meeting
    pairs: Pairs
    faults: Sequence[str] = ()


def over_time(frames: Sequence[Matched], kinds: Mapping[Hashable, str] | None) -> Json:
    """Return `counts`, `targets` and `faults`. `kinds` has the classes, if targets have ids."""
    return {
        "counts": _counts(frames),
        "targets": _courses(frames, kinds) if kinds is not None else [],
        "faults": stretches(_faults(frames, kinds)),
    }


def name_of(target: Hashable, kind: str) -> str:
    """Return what a fault calls a true target."""
    return f"{kind or 'target'} {target}"


def stretches(frames: Iterable[tuple[int, Iterable[str]]]) -> dict[str, list[list[int]]]:
    """Return the first and last frames of each stretch in which something holds, by its name."""
    found, previous = collections.defaultdict[str, list[list[int]]](list), None
    for frame, names in frames:
        for spans in (found[name] for name in names):
            if spans and spans[-1][1] == previous:
                spans[-1][1] = frame
            else:
                spans.append([frame, frame])
        previous = frame
    return dict(found)


def _faults(
    frames: Sequence[Matched], kinds: Mapping[Hashable, str] | None
) -> Iterator[tuple[int, list[str]]]:
    first_tracks: dict[Hashable, Hashable] = {}
    for frame, (true, found, _), pairs, further in frames:
        faults = [*further, *_at_least("has {} unmatched", len(found) - len(pairs))]
        tracks = {true[t]: found[f] for t, f in pairs}
        if kinds is None:
            faults += _at_least("misses {}", len(true) - len(pairs))
        else:
            moved = [t for t, track in tracks.items() if first_tracks.setdefault(t, track) != track]
            faults += [f"misses {name_of(t, kinds[t])}" for t in true if t not in tracks]
            faults += [f"has changed the id of {name_of(t, kinds[t])}" for t in moved]
        yield frame, faults


def _at_least(text: str, count: int) -> list[str]:
    """Name each count up to `count`, so that a run with more has a fault that the other lacks."""
    return [text.format(f"{number} or more") for number in range(1, count + 1)]


def _counts(frames: Sequence[Matched]) -> Json:
    """Return the true, found and false boxes over time, as means over stretches of frames."""
    rows = [
        (frame, len(true), len(pairs), len(found) - len(pairs))
        for frame, (true, found, _), pairs, _ in frames
    ]
    parts = np.array_split(np.array(rows, np.float64), min(len(rows), _COUNT_POINTS))
    columns = np.array([part.mean(axis=0) for part in parts]).round(2).T.tolist()
    return dict(zip(("frame", "true", "found", "false"), columns, strict=True))


def _courses(frames: Sequence[Matched], kinds: Mapping[Hashable, str]) -> list[Json]:
    """Return each target's `spans` of first frame, last frame and track; None is a miss."""
    courses: dict[Hashable, Json] = {}
    previous = None
    for frame, (true, found, _), pairs, _ in frames:
        tracks = {t: found[f] for t, f in pairs}
        for place, target in enumerate(true):
            fresh = {"id": target, "class": kinds[target], "frames": 0, "spans": []}
            course = courses.setdefault(target, fresh)
            course["frames"] += 1
            if course["spans"] and course["spans"][-1][1:] == [previous, tracks.get(place)]:
                course["spans"][-1][1] = frame
            else:
                course["spans"].append([frame, frame, tracks.get(place)])
        previous = frame
    return list(courses.values())
