"""`Locator`: from cameras' tracks and range sensors' scans to one list of objects on the road."""

import collections
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from sparse_tracking.clock import SECOND, Clock, Interval
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.road import GeometryError, Viewpoint
from sparse_tracking.world.objects import estimates, surfaces
from sparse_tracking.world.objects.cuboid import PLACE, Edges
from sparse_tracking.world.objects.object_list import ObjectList
from sparse_tracking.world.objects.results import Objects, Placement, SensorState, WorldObject
from sparse_tracking.world.objects.scans import LONGEST_AGE, RangeSensor, Scan
from sparse_tracking.world.objects.views import CameraView, TrackedBox

_LONGEST_GAP = 3.0
"""Seconds between frames after which a prediction is worth less than a new start."""
_SHORTEST_STEP = 0.045
"""Seconds. A box's errors persist for far longer, so a frame that comes sooner adds little.
Unless it brings a new track, the positions are only moved on to it."""
_ANEW = (Interval.RESTART, Interval.CORRECTION)
_MOST_STRAYS = 10
"""The frames after which a camera's time holds, if the others give none meanwhile. Chosen."""


class Locator:
    """The one filter in the world. An object lasts from its first box until all have lost it."""

    UNPLACED = (
        "a track has no position while its box is above or too near the horizon, or mostly "
        "outside the picture; if that is common, check the camera's pitch"
    )

    def __init__(self) -> None:
        self._views: dict[str, CameraView] = {}
        self._ranges = collections.defaultdict[tuple[str, str], RangeSensor](RangeSensor)
        self._ids = itertools.count(1)
        self._stamp, self._time = 0, -math.inf  # Of the newest frame that was placed.
        self.reset()

    def reset(self) -> None:
        """Forget the objects, as when the world's frame has changed. Ids go on counting."""
        self._list, self._estimates, self._time = ObjectList(self._ids), estimates.NONE, -math.inf
        for view in self._views.values():
            view.reset()

    def add_camera(self, name: str, crop: Sequence[float] | None = None) -> None:
        """Declare a camera, with the `x, y, w, h` of its picture if not all of a frame is."""
        self._views.setdefault(name, CameraView(name)).crop = crop

    def add_scan(self, scan: Scan) -> None:
        """Hand in a scan. It goes with its camera's first frame that is no older, or the next."""
        self._ranges[scan.name, scan.camera].add(scan)

    def place(
        self,
        tracks: Sequence[TrackedBox],
        stamp: int,
        taken_by: Callable[[], tuple[Camera, Viewpoint]],
        *,
        camera: str = "camera",
        clock: Clock | None = None,
        blind: str = "",
    ) -> Placement:
        """Return the positions in a camera's next frame. After a failure, no object has changed.

        Args:
            tracks: All of that frame's.
            stamp: Its stamp in nanoseconds.
            taken_by: Returns the frame's camera and viewpoint, or raises `GeometryError`.
            camera: Its name.
            clock: The camera's, at that frame. Several cameras share no time but their stamps'.
            blind: Why the camera cannot see, if so. Its tracks then count only while no other can.
        """
        view = self._views.get(camera) or self._views.setdefault(camera, CameraView(camera))
        view.heard = True
        time = (clock.time if clock and len(self._views) == 1 else stamp) / SECOND
        try:
            lens, viewpoint = taken_by()
            viewpoint = viewpoint.moved_to(lens.centre)
            anew = self._starts_anew(view, time)
        except GeometryError as error:
            view.failure, view.stamp = str(error), stamp
            return Placement(failure=error)
        restarted = clock is not None and clock.interval in _ANEW and time >= self._time
        if anew or restarted or view.ego.jumps_to(viewpoint.pose, time):
            self.reset()
        view.stamp, view.time, view.failure, view.blind = stamp, time, "", blind
        view.period = clock.period / SECOND if clock else 0.0
        if time >= self._time:
            self._stamp, self._time = stamp, time
        unseeing = {name for name, one in self._views.items() if one.trouble(self._time)}
        ignored = blind and len(unseeing) < len(self._views)
        view.take(() if ignored else tracks, lens, viewpoint)
        for name in unseeing - {camera}:
            self._views[name].live = {}
            self._list.follow(self._views[name])
        self._list.follow(view)
        due = time - view.stepped >= _SHORTEST_STEP or not view.live.keys() <= view.known
        if due and (
            view.live
            or len(self._views) == 1
            or view.known
            or self._time - self._list.time > LONGEST_AGE / 2
        ):
            self._step(view, unseeing)
        moved = self._estimates.positions(time - self._list.time, view.eye)
        pairs = zip(self._list.entries, moved, strict=True)
        found = {one.tracks[camera].id: at for one, at in pairs if at and camera in one.tracks}
        unplaced = sum(view.live[n].state == "tracking" for n in view.live.keys() - found.keys())
        return Placement(found, viewpoint, unplaced)

    def objects(self, stamp: int | None = None) -> Objects:
        """Return the objects as of the newest frame, or moved on to a later `stamp`."""
        views = list(self._views.values())
        if all(view.failure for view in views):
            stamp = max([stamp or 0, *(view.stamp for view in views)])
        else:
            stamp = max(stamp or 0, self._stamp)
        time = self._time + (stamp - self._stamp) / SECOND
        cameras = [
            _state(view.name, view.trouble(time), stamp - view.stamp if view.heard else math.inf)
            for view in views
        ]
        ranges = [
            _state(n, one.trouble_at(stamp), stamp - one.stamp) for n, one in self._best_ranges()
        ]
        found = Objects([], stamp, cameras, ranges)
        posed = (
            view for view in views if view.trouble(time) in ("", view.blind) and view.ego.is_known
        )
        if not self._list.entries or (view := next(posed, None)) is None:
            return found
        seconds, eye = time - self._list.time, view.ego.place_after(time - view.time)
        positions = self._estimates.positions(seconds, eye)
        approaches = self._estimates.approaches(seconds, eye, view.ego.velocity)
        seeing = {camera.name for camera in cameras if camera.valid}
        for one, at, approach in zip(self._list.entries, positions, approaches, strict=True):
            state = "tracking" if one.seen_by & seeing else "coasting"
            tracks = {name: track.id for name, track in one.tracks.items()}
            found += (
                [WorldObject._make((one.id, at, state, one.label, *approach, tracks))] if at else []
            )
        found.sort()
        return found

    @property
    def troubles(self) -> list[str]:
        """Says which range sensors are left out, and which cameras disagree with the others."""
        ranges = (
            f"{name} is left out: {one.trouble}" for name, one in self._best_ranges() if one.trouble
        )
        cameras = (
            f"the objects of {view.name} never agree with the other cameras', so they are listed "
            "twice; check the cameras' transforms and calibrations"
            for view in self._views.values()
            if view.disagrees
        )
        scales = (view.scale.trouble for view in self._views.values())
        return [*ranges, *cameras, *filter(None, scales)]

    def _best_ranges(self) -> list[tuple[str, RangeSensor]]:
        """Return each range sensor by its name, as it fares with the camera that it serves best."""
        ordered = sorted(self._ranges.items(), key=lambda item: (item[0][0], not item[1].trouble))
        return list({name: sensor for (name, _), sensor in ordered}.items())

    def _starts_anew(self, view: CameraView, time: float) -> bool:
        """Say whether a frame is too far in time from the objects. Refuse one on another clock."""
        others = [one for one in self._views.values() if one is not view and not one.failure]
        ahead = time - self._time
        if time >= view.time - LONGEST_AGE * bool(others) and -LONGEST_AGE <= ahead <= _LONGEST_GAP:
            for one in self._views.values():
                one.strays = 0
            return False
        view.strays += 1
        leads = (
            view is next(iter(self._views.values()))
            and not view.failure
            and ahead * (time - view.time) > 0
        )
        if others and not leads and view.strays <= _MOST_STRAYS and math.isfinite(ahead):
            raise GeometryError(
                f"its stamps are {ahead:+.1f} s from those of {others[0].name}; put the cameras on "
                "one clock"
            )
        return True

    def _step(self, view: CameraView, unseeing: set[str]) -> None:
        objects = self._list
        objects.predict(view, unseeing, alone=len(self._views) == 1)
        seen = view.begin_step(objects.tilt)
        own = view.name, "" if view is next(iter(self._views.values())) else view.name
        mine = [sensor for (_, camera), sensor in self._ranges.items() if camera in own]
        scans = [(one, scan) for one in mine for scan in one.due(view.stamp)]
        if seen:
            edges = view.edges(seen)
            view.scale.take([(track.id, track.label) for track in seen], edges, view.ground)
            objects.update(view, seen, edges)
            objects.associate(view, seen, edges)
            for sensor, scan in scans:
                self._take_scan(view, seen, edges, sensor, scan)
        view.end_step()
        mean, covariance = objects.filters.estimates()
        if seen and len(self._views) > 1:
            # Only a camera with objects of its own can disagree; another may just see badly.
            seers = [entry.seen_by for entry in objects.entries]
            theirs = [row for row, names in enumerate(seers) if names - {view.name}]
            if theirs and len(seen) >= len(theirs) / 2:
                view.note(mean[theirs, PLACE], [view.name in seers[row] for row in theirs])
        since_range = np.array([objects.time - entry.ranged for entry in objects.entries])
        tilted = view.tilt.applied_to(view.ground)
        self._estimates = estimates.of(mean, covariance, view.pose, tilted, since_range)

    def _take_scan(
        self,
        view: CameraView,
        seen: list[TrackedBox],
        edges: Edges,
        sensor: RangeSensor,
        scan: Scan,
    ) -> None:
        objects = self._list
        places, rows = objects.rows_of(view.name, seen)
        if not len(rows):
            return
        points = view.ego.around_camera(scan, (view.stamp - scan.stamp) / SECOND)
        if view.camera.centre is not None:  # The scan's mount is in the optical frame.
            points[0][:] -= (view.pose[:3, :3] @ view.camera.centre)[:, None]
        points = surfaces.above_road(*points, view.tilt.applied_to(view.ground))
        states = (values[rows] for values in objects.filters.estimates())
        found = surfaces.measure(*points, edges.take(places), view.eye, *states, noise=scan.noise)
        sensor.note(found.agreed)
        if sensor.is_trusted and len(rows := rows[found.which]):
            objects.update_by_range(rows, found, objects.time - view.time + found.age)


def _state(name: str, trouble: str, age: float) -> SensorState:
    return SensorState(name, not trouble, trouble, age / SECOND)
