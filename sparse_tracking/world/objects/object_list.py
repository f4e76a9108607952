"""The objects: which track of which camera is which, and when one starts, merges and ends.

Tuned constants were tuned on the calibrated drives, also cut into the halves of two cameras.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.objects.cuboid import LENGTH, PLACE, STATES, UNMEASURED, Edges
from sparse_tracking.world.objects.filters import Filters
from sparse_tracking.world.objects.initiation import can_start, initiate
from sparse_tracking.world.objects.measurements import Boxes, hidden_lengths
from sparse_tracking.world.objects.scans import LONGEST_AGE
from sparse_tracking.world.objects.sizes import size_prior
from sparse_tracking.world.objects.surfaces import Found
from sparse_tracking.world.objects.tilt import RoadTilt
from sparse_tracking.world.objects.views import CameraView, TrackedBox

_RESTART = 8.0
"""A box that is off by more standard deviations is taken for another vehicle, and starts anew."""
_SPLIT = 2.5
"""The same for an object that another camera has in sight, and keeps. Tuned."""
_OTHER_KIND = 2.0
"""A class that is longer or shorter by this factor is too far off for a linear correction."""
_LONG_VEHICLE = 5.5
"""Metres. The vehicles of a longer class differ greatly in length. Chosen."""
_COASTING, _BLIND_COASTING = 0.4, 10.0
"""Seconds for which an object outlasts its tracks; and if its camera cannot see. Tuned."""
_GATE = 13.3
"""The squared Mahalanobis distance within which 99% of a box's four edges lie."""
_VAGUENESS = 0.25
"""The weight of an object's own uncertainty in that, lest a vague one take any box. Tuned."""
_PARTIAL_ERROR = 0.2
"""The share of its range by which a vehicle is off while only a part has been seen. Tuned."""
_MERGE_STEPS = 2
"""The steps in a row in which a box must fit another camera's object to be merged. Chosen."""


@dataclasses.dataclass(eq=False)
class Entry:
    """What is known of an object beside its filter. Times are in seconds, and keys are cameras.

    Attributes:
        id: The object's.
        label: Its class.
        tracked: When it last had a track.
        tracks: Its live ones.
        boxed: When each camera's box last corrected it.
        votes: Each camera's last label, with its probability.
        whole: Whether a box has shown both of its ends.
        ranged: When a range last corrected it.
        blinded: When its last camera last could not see.
        misfit: Whether its filter is to start anew.
        twin: The id of the object that its box fits too, and for how many steps it has.
    """

    id: int
    label: str
    tracked: float
    tracks: dict[str, TrackedBox] = dataclasses.field(default_factory=dict)
    boxed: dict[str, float] = dataclasses.field(default_factory=dict)
    votes: dict[str, tuple[str, float]] = dataclasses.field(default_factory=dict)
    whole: bool = False
    ranged: float = -math.inf
    blinded: float = -math.inf
    misfit: bool = False
    twin: tuple[int, int] = (0, 0)

    @property
    def seen_by(self) -> set[str]:
        """The cameras that have it in sight."""
        return {name for name, track in self.tracks.items() if track.state == "tracking"}

    @property
    def last_camera(self) -> str:
        """The one whose box corrected it last."""
        return max(self.boxed, key=self.boxed.__getitem__)

    @property
    def is_hidden(self) -> bool:
        """Whether its camera has been unable to see since it last had a track."""
        return self.blinded >= self.tracked

    def voted_label(self) -> str:
        """Return the label that its cameras give most probability; the present one in a tie."""
        sums = collections.defaultdict[str, float](float, {self.label: 1e-9})
        for label, probability in self.votes.values():
            sums[label] += probability + 1e-6
        return max(sums, key=sums.__getitem__)


class ObjectList:
    """The objects and their filters, row by row. `ids` gives each new one its id.

    Attributes:
        time: That of the filters, in seconds.
        tilt: The road's, which is estimated with them.
    """

    def __init__(self, ids: Iterator[int]) -> None:
        self.filters, self.entries, self.time = Filters(), list[Entry](), -math.inf
        self.tilt, self._ids = RoadTilt(), ids

    def follow(self, view: CameraView) -> None:
        """Bring the objects' tracks in one camera up to its last frame."""
        name, live = view.name, view.live
        for entry in self.entries:
            if (old := entry.tracks.pop(name, None)) and (track := live.get(old.id)):
                entry.tracks[name], entry.tracked = track, max(view.time, entry.tracked)

    def predict(self, view: CameraView, blind: Collection[str], *, alone: bool) -> None:
        """Move on to a camera's last frame, unless that is older. Update classes, and prune.

        `blind` are the cameras that cannot see, and so are no evidence of absence. Where a camera
        is not `alone`, an object waits a little for another to take it over.
        """
        kept = []
        for row, entry in enumerate(self.entries):
            track = entry.tracks.get(view.name)
            if track and track.label:
                entry.votes[view.name] = track.label, track.label_probability
                if track.label != entry.label or len(entry.votes) > 1:
                    self._relabel(row, entry.voted_label())
            if blind and entry.last_camera in blind:
                entry.blinded = min(view.time, entry.tracked + _BLIND_COASTING)
            patience = _COASTING if entry.is_hidden or not alone else 0.0
            kept.append(
                bool(entry.tracks) or view.time - max(entry.tracked, entry.blinded) < patience
            )
        self._keep(kept)
        if not self.entries:
            self.tilt = RoadTilt()
        elif view.time > self.time:
            self.tilt.predict(view.time - self.time)
            self.filters.predict(view.time - self.time, view.eye)
        self.time = max(view.time, self.time)

    def rows_of(self, name: str, tracks: Sequence[TrackedBox]) -> tuple[np.ndarray, np.ndarray]:
        """Return the places among a camera's `tracks` of those with an object, and its row."""
        rows = {e.tracks[name].id: row for row, e in enumerate(self.entries) if name in e.tracks}
        pairs = [(place, rows[track.id]) for place, track in enumerate(tracks) if track.id in rows]
        places, own = np.array(pairs, int).reshape(-1, 2).T
        return places, own

    def update(self, view: CameraView, seen: Sequence[TrackedBox], edges: Edges) -> None:
        """Correct the objects by the image motions and measured boxes of the tracks in sight."""
        filters, (places, rows) = self.filters, self.rows_of(view.name, seen)
        numbers = [seen[place].id for place in places.tolist()]
        if moved := view.looming(numbers):
            filters.update(rows[moved[0]], moved[1], self.time - moved[2])
        if not any(fresh := [number in view.measured for number in numbers]):
            return
        edges, rows = edges.take(places[fresh]), rows[fresh]
        entries = [self.entries[row] for row in rows.tolist()]
        course, variance = filters.courses()
        self._allow_for_cuts(view, rows, edges)
        last = [entry.boxed.get(view.name, -math.inf) for entry in entries]
        seconds = np.maximum(view.time - np.array(last), 1e-6)
        courses = course[rows], variance[rows]
        alone = [len(entry.seen_by) == 1 for entry in entries]
        boxes = Boxes(edges, view.eye, view.ground, view.tilt, seconds, courses, alone)
        surprises = filters.update(rows, boxes, self.time - view.time).tolist()
        for entry, surprise in zip(entries, surprises, strict=True):
            entry.boxed[view.name] = view.time
            if surprise > _SPLIT and len(entry.seen_by) > 1:
                del entry.tracks[view.name]
            else:
                entry.misfit |= not surprise < _RESTART

    def update_by_range(self, rows: np.ndarray, found: Found, age: float) -> None:
        """Correct some objects by their near surfaces, as they were `age` seconds ago."""
        entries = [self.entries[row] for row in rows.tolist()]
        # A first range corrects the camera's error, which must not be taken for motion.
        first = [self.time - entry.ranged > LONGEST_AGE for entry in entries]
        changes = np.zeros((len(rows), STATES))
        changes[:, PLACE] = found.ranges.ways * (found.misses * first)[:, None]
        self.filters.loosen(rows, changes)
        self.filters.update(rows, found.ranges, age)
        for entry in entries:
            entry.ranged = self.time

    def associate(self, view: CameraView, seen: Sequence[TrackedBox], edges: Edges) -> None:
        """Give each track in sight an object: one that its box fits, or else a new one."""
        name = view.name
        anew = {e.tracks[name].id: e for e in self.entries if e.misfit and name in e.tracks}
        self._keep([entry not in anew.values() for entry in self.entries] if anew else ())
        places, rows = self.rows_of(name, seen)
        owners = {
            place: self.entries[row]
            for place, row in zip(places.tolist(), rows.tolist(), strict=True)
        }
        for place, entry in self._matches(view, seen, edges, owners):
            if (own := owners.get(place)) is None:
                entry.tracks[name], entry.tracked, owners[place] = seen[place], self.time, entry
                continue
            own.twin = entry.id, own.twin[1] * (own.twin[0] == entry.id) + 1
            if own.twin[1] >= _MERGE_STEPS:
                self._merge(own, entry)
        if len(owners) == len(seen):
            return
        usable = can_start(edges, view.ground)
        if not (new := [n for n in range(len(seen)) if n not in owners and usable[n]]):
            return
        entries = [
            anew.get(seen[place].id) or Entry(next(self._ids), seen[place].label, self.time)
            for place in new
        ]
        sizes = np.array([size_prior(entry.label) for entry in entries])
        ground = view.tilt.applied_to(view.ground)
        states = initiate(edges.take(np.array(new)), sizes, view.pose, ground, view.tilt.covariance)
        self.filters.add(*states, sizes)
        for place, entry in zip(new, entries, strict=True):
            entry.tracks[name], entry.boxed[name] = seen[place], view.time
            entry.whole = bool(edges.cut_sides[place] == 0)
            entry.misfit, entry.ranged = False, -math.inf
        self.entries += entries

    def _allow_for_cuts(self, view: CameraView, rows: np.ndarray, edges: Edges) -> None:
        """Add the doubt that comes of boxes which the picture's side cuts, or has cut so far."""
        filters, cut = self.filters, edges.cut_sides
        long = (cut == 1) & (filters.sizes[rows, 0, 0] > _LONG_VEHICLE)
        first = (cut == 0) & [not self.entries[row].whole for row in rows.tolist()]
        if not (long | first).any():
            return
        states, changes = filters.estimates()[0][rows], np.zeros((len(rows), STATES))
        ground = view.tilt.applied_to(view.ground)
        changes[long] = hidden_lengths(states[long], edges.take(long), view.eye, ground)
        changes[first, PLACE] = _PARTIAL_ERROR * (states[first, PLACE] - view.eye)
        filters.loosen(rows, changes)
        for row in rows[first].tolist():
            self.entries[row].whole = True

    def _matches(
        self, view: CameraView, seen: Sequence[TrackedBox], edges: Edges, owners: dict[int, Entry]
    ) -> list[tuple[int, Entry]]:
        """Pair boxes with the objects that have none in this camera, the best fit first.

        The distance is that of the box's edges, so it is strict in bearing and lenient in range.
        """
        name, pairs = view.name, list[tuple[int, int]]()
        alone = [n for n in range(len(seen)) if n not in owners]
        for row, entry in enumerate(self.entries):
            if (track := entry.tracks.get(name)) and track.state == "tracking":
                continue
            if others := entry.seen_by:
                free = [n for n, own in owners.items() if not others & own.seen_by]
                pairs += [(place, row) for place in alone + free]
            elif track is None and (entry.last_camera != name or entry.is_hidden):
                pairs += [(place, row) for place in alone]
        found: dict[int, Entry] = {}
        if pairs:
            places, rows = np.array(pairs).T
            distances = self._distances(view, edges.take(places), rows)
            for index in sorted(np.flatnonzero(distances < _GATE), key=distances.__getitem__):
                if (entry := self.entries[rows[index]]) not in found.values():
                    found.setdefault(int(places[index]), entry)
        for place in owners.keys() - found.keys():
            owners[place].twin = (0, 0)
        return list(found.items())

    def _distances(self, view: CameraView, edges: Edges, rows: np.ndarray) -> Array:
        """Return the squared Mahalanobis distance of each box from the object in its row."""
        means, covariances = (values[rows] for values in self.filters.estimates())
        unknown = np.zeros(len(rows)), np.full(len(rows), UNMEASURED)
        boxes = Boxes(edges, view.eye, view.ground, view.tilt, np.ones(len(rows)), unknown)
        miss, jacobian, noise, by_slope, *_ = boxes.linearise(means)
        assert by_slope is not None
        spread = jacobian @ covariances @ jacobian.swapaxes(1, 2) + noise[..., None] * np.eye(5)
        spread += by_slope @ view.tilt.covariance @ by_slope.swapaxes(1, 2)
        distances = np.einsum("nk,nk->n", miss, np.linalg.solve(spread, miss[..., None])[..., 0])
        distances += _VAGUENESS * (np.linalg.slogdet(spread)[1] - np.log(noise).sum(axis=1))
        # The edges' planes also hold what lies behind the camera.
        towards = np.einsum(
            "nk,nk->n", edges.rays[:, :2, :2].sum(axis=1), means[:, PLACE] - view.eye
        )
        return np.where(towards > -means[:, LENGTH], distances, np.inf)

    def _merge(self, one: Entry, other: Entry) -> None:
        """Make two objects one, with the id and the filter of the older."""
        older, newer = sorted((one, other), key=lambda entry: entry.id)
        for name, track in newer.tracks.items():
            if name not in older.seen_by:
                older.tracks[name] = track
        older.votes, older.twin = newer.votes | older.votes, (0, 0)
        self._keep([entry is not newer for entry in self.entries])

    def _relabel(self, row: int, label: str) -> None:
        if label != (entry := self.entries[row]).label:
            entry.label, size = label, size_prior(label)
            growth = size[0, 0] / self.filters.sizes[row, 0, 0]
            self.filters.reclassify(row, size)
            entry.misfit |= not 1 / _OTHER_KIND < growth < _OTHER_KIND

    def _keep(self, wanted: Sequence[bool]) -> None:
        if not all(wanted):
            self.filters.keep([row for row, kept in enumerate(wanted) if kept])
            self.entries = list(itertools.compress(self.entries, wanted))
