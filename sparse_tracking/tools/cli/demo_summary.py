"""What the demo prints, from the tracks of each frame."""

import collections
import itertools
import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sparse_tracking.api.tracks import Track
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.io.outputs.tables import aligned
from sparse_tracking.scene.terrain import CAMERA_HEIGHT, ELEVATION, FOCAL_LENGTH
from sparse_tracking.scene.world import Scene, TrueVehicle
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.road import mounted

Places = Mapping[int, tuple[float, float]]
"""Each track's x and y in metres, by its id."""

_IN_PLAIN_VIEW = 0.9
_ON_TARGET = 0.5


class _Spells(NamedTuple):
    """The frames in which a track lost sight of its target, and those in which it got it back."""

    lost: list[int]
    recovered: list[int]


def by_track(frames: Sequence[Sequence[Track]]) -> str:
    """Return a table with a row for each track."""
    rows = [["track", "frames", "in sight", "lost at", "recovered at", "class"]]
    for track_id, life in _lives(frames).items():
        spells, seen = _spells(life), sum(track.state == "tracking" for track in life.values())
        span, verdict = f"{min(life)}-{max(life)}", _verdict(life[max(life)])
        rows.append([f"#{track_id}", span, str(seen), *map(_listed, spells), verdict])
    if len(rows) == 1:
        return f"No track started in {len(frames)} frames. If the target stands still, use --box."
    return f"{_table(rows)}\n\n{len(rows) - 1} track(s) in {len(frames)} frames."


def against_truth(frames: Sequence[Sequence[Track]], scene: Scene) -> str:
    """Return a table with a row for each of the scene's vehicles, and the totals."""
    lives = _lives(frames)
    labels: dict[int, str] = {}
    last_in_view: dict[int, int] = {}
    matches: dict[int, list[tuple[float, int]]] = collections.defaultdict(list)
    for index, tracks in enumerate(frames):
        seen = [track for track in tracks if track.state == "tracking"]
        for truth in scene.truth(index):
            labels[truth.id] = truth.label
            if truth.visible >= _IN_PLAIN_VIEW:
                last_in_view[truth.id] = index
                scored = [(float(overlap(truth.box, t.box)), t.id) for t in seen]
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
        right = last.label == labels[vehicle]
        used.update(ids)
        totals.update(tracked=1, right=right, lost=len(spells.lost), back=len(spells.recovered))
        rows.append(
            [
                labels[vehicle],
                ", ".join(f"#{track_id}" for track_id in dict.fromkeys(ids)),
                f"{len(hits)}/{len(found)}",
                f"{statistics.fmean(shared for shared, _ in hits):.2f}",
                *map(_listed, spells),
                _verdict(last) + ("" if right or not last.label else ", wrongly"),
            ]
        )
    return (
        f"{_table(rows)}\n\n"
        f"In {len(frames)} frames: tracked {totals['tracked']} of {len(matches)} vehicles, "
        f"lost {totals['lost']}, recovered {totals['back']}, "
        f"classified {totals['right']} correctly, {len(lives.keys() - used)} false track(s).\n"
        f"`tracked` counts the frames in plain view with a box that overlaps the truth by "
        f"{_ON_TARGET} or more."
    )


def in_metres(frames: Sequence[Sequence[Track]], places: Sequence[Places], scene: Scene) -> str:
    """Return how far the positions of the vehicles in plain view are from the truth."""
    errors, ranges = [], []
    for index, tracks in enumerate(frames):
        for (truth, true), track in itertools.product(true_places(scene, index), tracks):
            place = places[index].get(track.id)
            if place and overlap(truth.box, track.box) >= _ON_TARGET:
                errors.append(math.dist(place, true))
                ranges.append(math.hypot(*true))
    if not errors:
        return "No vehicle in plain view had a position."
    return (
        f"Position error: median {statistics.median(errors):.1f} m, 90% within "
        f"{sorted(errors)[int(0.9 * len(errors))]:.1f} m, at {min(ranges):.0f} to "
        f"{max(ranges):.0f} m from the camera."
    )


def true_places(scene: Scene, index: int) -> Iterator[tuple[TrueVehicle, tuple[float, float]]]:
    """Yield each vehicle that is in plain view in a frame, with its x and y in metres."""
    camera = Camera.pinhole(FOCAL_LENGTH, scene.shape[::-1])
    turn = mounted(CAMERA_HEIGHT, ELEVATION)[:3, :3]
    for truth in scene.truth(index):
        if truth.visible >= _IN_PLAIN_VIEW:
            ray = turn @ camera.rays(truth.foot)[0]
            x, y = ray[:2] * CAMERA_HEIGHT / -ray[2]
            yield truth, (x, y)


def _lives(frames: Sequence[Sequence[Track]]) -> dict[int, dict[int, Track]]:
    """Return each track by frame."""
    lives: dict[int, dict[int, Track]] = collections.defaultdict(dict)
    for index, tracks in enumerate(frames):
        for track in tracks:
            lives[track.id][index] = track
    return lives


def _spells(life: dict[int, Track]) -> _Spells:
    spells = _Spells([], [])
    for (_, before), (index, track) in itertools.pairwise(life.items()):
        seen = track.state == "tracking"
        if seen != (before.state == "tracking"):
            (spells.recovered if seen else spells.lost).append(index)
    return spells


def _listed(frames: list[int]) -> str:
    return ", ".join(map(str, frames[:3])) + (", ..." if frames[3:] else "") or "-"


def _verdict(track: Track) -> str:
    return f"{track.label} {track.label_probability:.0%}" if track.label else "-"


def _table(rows: list[list[str]]) -> str:
    return aligned(rows, len(rows[0]))
