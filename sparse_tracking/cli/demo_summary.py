"""What the demo prints, from the `TrackArray` of each frame."""

import collections
import itertools
import math
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from sparse_tracking.geometry.camera import Camera
from sparse_tracking.geometry.road import mounted
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.outputs.track_messages import box_of
from sparse_tracking.scene.terrain import CAMERA_HEIGHT, ELEVATION, FOCAL_LENGTH
from sparse_tracking.scene.world import Scene
from sparse_tracking.sources.encodings import stamp_of

_IN_PLAIN_VIEW = 0.9
_ON_TARGET = 0.5


class _Spells(NamedTuple):
    """The frames in which a track lost sight of its target, and those in which it got it back."""

    lost: list[int]
    recovered: list[int]


def by_track(messages: Sequence[Any]) -> str:
    """Return a table with a row for each track."""
    rows = [["track", "frames", "in sight", "lost at", "recovered at", "class"]]
    for track_id, life in _lives(messages).items():
        spells, seen = _spells(life), sum(track.state == "tracking" for track in life.values())
        frames, verdict = f"{min(life)}-{max(life)}", _verdict(life[max(life)])
        rows.append([f"#{track_id}", frames, str(seen), *map(_listed, spells), verdict])
    if len(rows) == 1:
        return f"No track started in {len(messages)} frames. If the target stands still, use --box."
    return f"{_table(rows)}\n\n{len(rows) - 1} track(s) in {len(messages)} frames."


def against_truth(messages: Sequence[Any], scene: Scene) -> str:
    """Return a table with a row for each of the scene's vehicles, and the totals."""
    lives = _lives(messages)
    labels: dict[int, str] = {}
    last_in_view: dict[int, int] = {}
    matches: dict[int, list[tuple[float, int]]] = collections.defaultdict(list)
    for index, message in enumerate(messages):
        seen = [track for track in message.tracks if track.state == "tracking"]
        for truth in scene.truth(index):
            labels[truth.id] = truth.label
            if truth.visible >= _IN_PLAIN_VIEW:
                last_in_view[truth.id] = index
                scored = [(float(overlap(truth.box, box_of(t.box))), t.id) for t in seen]
                matches[truth.id].append(max(scored, default=(0.0, 0)))
    rows = [["vehicle", "track", "tracked", "overlap", "lost at", "recovered at", "classified as"]]
    totals, used = collections.Counter[str](), set()
    for vehicle, found in sorted(matches.items()):
        hits = [(shared, track_id) for shared, track_id in found if shared >= _ON_TARGET]
        if not hits:
            rows.append([labels[vehicle], "none", f"0/{len(found)}", "-", "-", "-", "-"])
            continue
        ids = [track_id for _, track_id in hits]
        life = lives[statistics.mode(ids)]
        # A vehicle that drives out of the picture has not been lost.
        spells = _spells({at: track for at, track in life.items() if at <= last_in_view[vehicle]})
        last = life[max(life)]
        right = last.vehicle_class.label == labels[vehicle]
        used.update(ids)
        totals.update(tracked=1, right=right, lost=len(spells.lost), back=len(spells.recovered))
        rows.append(
            [
                labels[vehicle],
                ", ".join(f"#{track_id}" for track_id in dict.fromkeys(ids)),
                f"{len(hits)}/{len(found)}",
                f"{statistics.fmean(shared for shared, _ in hits):.2f}",
                *map(_listed, spells),
                _verdict(last) + ("" if right or not last.vehicle_class.label else ", wrongly"),
            ]
        )
    return (
        f"{_table(rows)}\n\n"
        f"In {len(messages)} frames: tracked {totals['tracked']} of {len(matches)} vehicles, "
        f"lost {totals['lost']}, recovered {totals['back']}, "
        f"classified {totals['right']} correctly, {len(lives.keys() - used)} false track(s).\n"
        f"`tracked` counts the frames in plain view with a box that overlaps the truth by "
        f"{_ON_TARGET} or more."
    )


def in_metres(messages: Sequence[Any], located: Sequence[Any], scene: Scene) -> str:
    """Return how far the positions of the vehicles in plain view are from the truth."""
    camera = Camera.pinhole(FOCAL_LENGTH, scene.shape[::-1])
    turn = mounted(CAMERA_HEIGHT, ELEVATION)[:3, :3]
    places = {
        (stamp_of(array.header), track.id): track.pose.pose.position
        for array in located
        for track in array.tracks
    }
    errors, ranges = [], []
    for index, message in enumerate(messages):
        for truth, track in itertools.product(scene.truth(index), message.tracks):
            place = places.get((stamp_of(message.header), track.id))
            on_it = overlap(truth.box, box_of(track.box)) >= _ON_TARGET
            if place and on_it and truth.visible >= _IN_PLAIN_VIEW:
                ray = turn @ camera.rays(truth.foot)[0]
                x, y = ray[:2] * CAMERA_HEIGHT / -ray[2]
                errors.append(math.hypot(place.x - x, place.y - y))
                ranges.append(math.hypot(x, y))
    if not errors:
        return "No vehicle in plain view had a position."
    return (
        f"Position error: median {statistics.median(errors):.1f} m, 90% within "
        f"{sorted(errors)[int(0.9 * len(errors))]:.1f} m, at {min(ranges):.0f} to "
        f"{max(ranges):.0f} m from the camera."
    )


def _lives(messages: Sequence[Any]) -> dict[int, dict[int, Any]]:
    """Return each track's messages by frame."""
    lives: dict[int, dict[int, Any]] = collections.defaultdict(dict)
    for index, message in enumerate(messages):
        for track in message.tracks:
            lives[track.id][index] = track
    return lives


def _spells(life: dict[int, Any]) -> _Spells:
    spells = _Spells([], [])
    for (_, before), (index, track) in itertools.pairwise(life.items()):
        seen = track.state == "tracking"
        if seen != (before.state == "tracking"):
            (spells.recovered if seen else spells.lost).append(index)
    return spells


def _listed(frames: list[int]) -> str:
    return ", ".join(map(str, frames[:3])) + (", ..." if frames[3:] else "") or "-"


def _verdict(track: Any) -> str:
    verdict = track.vehicle_class
    return f"{verdict.label} {verdict.probability:.0%}" if verdict.label else "-"


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
