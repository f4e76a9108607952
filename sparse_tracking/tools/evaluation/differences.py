"""Runs side by side: by how much each differs from the first, and the frames where they part."""

import array
import base64
import collections
import zlib
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.tools.evaluation import mot, summary
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.evaluation.timelines import stretches

_UNCOMPARED = ("sequence", "tracker", "frames", "auc_spread", "hota_spread", "error_spread")
_SHOWN_PARTINGS = 3

Stretches = dict[str, list[list[int]]]


def packed(boxes: "array.array[int]") -> str:
    """Return a run's rows of frame, id and box as text for its JSON, as hours of them are many."""
    return base64.b64encode(zlib.compress(np.asarray(boxes, "<i4").tobytes(), 1)).decode()


def compare(runs: Sequence[Json]) -> list[Json]:
    """Return a row for each sequence and each run but its first, and the same for the means.

    A row has the changes from the scores of its `baseline`. That of a sequence also has, for the
    first seed, `partings`, longest first, and `frames_apart`, the frames that they span.
    """
    first_seeds = {(run["sequence"], run["tracker"]): run for run in reversed(runs)}
    several = len({run["sequence"] for run in runs}) > 1
    baselines: dict[tuple[str, ...], Json] = {}
    changes = []
    for row in summary.by_sequence(runs) + summary.means(runs) * several:
        headings = summary.headings_of([row])
        if (base := baselines.setdefault((row["sequence"], *headings), row)) is row:
            continue
        change = {key: None if key in _UNCOMPARED else _change(base, row, key) for key in headings}
        change.update(sequence=row["sequence"], tracker=row["tracker"], baseline=base["tracker"])
        pair = [first_seeds.get((one["sequence"], one["tracker"])) for one in (base, row)]
        changes.append(change | (_partings(pair[0], pair[1]) if pair[0] and pair[1] else {}))
    return changes


def text(changes: Sequence[Json]) -> str:
    """Return the changes for a terminal, and the longest stretches in which the runs part."""
    lines = [f"Changes from {' or '.join(dict.fromkeys(row['baseline'] for row in changes))}:"]
    lines.append(summary.text_table(changes))
    for row in (row for row in changes if row.get("partings")):
        lines += ["", f"{row['sequence']}: {row['baseline']} and {row['tracker']} part most in"]
        said = "  frames {first_frame} to {last_frame}: only {tracker} {what}"
        lines += [said.format_map(one) for one in row["partings"][:_SHOWN_PARTINGS]]
    return "\n".join(lines)


def _change(base: Json, row: Json, key: str) -> float | None:
    return None if None in (base.get(key), row.get(key)) else row[key] - base[key]


def _partings(base: Json, other: Json) -> Json:
    """Return the stretches in which only one run has a fault or, with no truth, a track."""
    if base["truth"]:
        ours, theirs = _faults(base), _faults(other)
        own = _without(ours, theirs), _without(theirs, ours)
    else:
        own = _lone_tracks(base, other)
    partings: list[Json] = [
        {"first_frame": first, "last_frame": last, "tracker": run["tracker"], "what": what}
        for run, found in zip((base, other), own, strict=True)
        for what, spans in found.items()
        for first, last in spans
    ]
    partings.sort(key=lambda one: (one["first_frame"] - one["last_frame"], one["first_frame"]))
    apart = _frames([span for found in own for spans in found.values() for span in spans])
    return {"frames_apart": len(apart), "partings": partings}


def _faults(run: Json) -> Stretches:
    if many := run["crowd"] or run["metres"]:
        return dict(many["faults"])
    faults = collections.defaultdict(list)
    for one in run["failures"]:
        absent = one["kind"] == "claimed while absent"
        what = "claims the target while it is absent" if absent else "is not on the target"
        faults[what].append([one["first_frame"], one["last_frame"]])
    return faults


def _frames(spans: list[list[int]]) -> set[int]:
    return {frame for first, last in spans for frame in range(first, last + 1)}


def _without(ours: Stretches, theirs: Stretches) -> Stretches:
    left = {}
    for what, spans in ours.items():
        frames = _frames(spans) - _frames(theirs.get(what, []))
        ends = (sorted(f for f in frames if f + step not in frames) for step in (-1, 1))
        left[what] = [list(span) for span in zip(*ends, strict=True)]
    return left


def _lone_tracks(base: Json, other: Json) -> tuple[Stretches, Stretches]:
    """Return, for each run, where a track of its own is in sight and none of the other's on it."""
    tables = [dict(_by_frame(run)) for run in (base, other)]
    frames, none = sorted(tables[0].keys() | tables[1].keys()), np.zeros((0, 6), np.int32)
    lone: tuple[list[tuple[int, list[str]]], ...] = [], []
    for frame in range(frames[0], frames[-1] + 1) if frames else ():
        rows = [table.get(frame, none) for table in tables]
        pairs = mot.best_pairs(overlap(rows[0][:, None, 2:], rows[1][None, :, 2:]))
        for side, own in enumerate(rows):
            ids = np.delete(own[:, 1], [pair[side] for pair in pairs])
            lone[side].append((frame, [f"has a box where its track {number} is" for number in ids]))
    return stretches(lone[0]), stretches(lone[1])


def _by_frame(run: Json) -> Iterator[tuple[int, NDArray[np.int32]]]:
    rows = np.frombuffer(zlib.decompress(base64.b64decode(run["boxes"])), "<i4").reshape(-1, 6)
    frames, starts = np.unique(rows[:, 0], return_index=True)
    return zip(frames.tolist(), np.split(rows, starts[1:]), strict=False)
