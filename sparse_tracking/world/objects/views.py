"""What the locator knows of one camera."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.imaging.image_motion import ImageMotion
from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.road import Viewpoint
from sparse_tracking.world.objects import cuboid
from sparse_tracking.world.objects.cuboid import Edges, Ground
from sparse_tracking.world.objects.ego import EgoState
from sparse_tracking.world.objects.measurements import Looming
from sparse_tracking.world.objects.scale import ScaleCheck
from sparse_tracking.world.objects.scans import LONGEST_AGE
from sparse_tracking.world.objects.tilt import RoadTilt

_TRIALS = 150
"""The sightings in both cameras' view by which their agreement is judged. Chosen."""
_LONGEST_HOLD = 0.15
"""Seconds for which boxes stay in sight while the picture repeats. Chosen."""


class TrackedBox(NamedTuple):
    """What the locator needs of a track.

    Attributes:
        id: The track's.
        box: `x, y, w, h` in pixels.
        label: Its class.
        state: `tracking`, `coasting` or `lost`.
        measured: Whether a measurement has reached the box since the frame before. A box that
            was only predicted is no new evidence.
        motion: That of its picture since the frame before, where it was measured.
        label_probability: That of `label`.
    """

    id: int
    box: Sequence[float]
    label: str
    state: str
    measured: bool = True
    motion: ImageMotion | None = None
    label_probability: float = 1.0

    @property
    def is_live(self) -> bool:
        """Whether it is not lost, and has a box that is one."""
        x, y, w, h = self.box
        return self.state != "lost" and w > 0.01 and h > 0.01 and abs(x) + abs(y) + w + h < 1e7


class CameraView:
    """One camera's last frame, and what it has measured since the filters' last step.

    Attributes:
        name: The camera's.
        crop: `x, y, w, h` of the part of a frame that is picture, if not all is.
        stamp: That of its last frame.
        heard: Whether it has had one.
        time: The same in seconds, as its clock has judged it.
        period: Its usual seconds a frame.
        failure: Why that frame has no positions; empty if it has.
        blind: Why its tracks are not to be trusted; empty if they are.
        strays: Its frames in a row that were far from the others' time, while they gave none.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.crop: Sequence[float] | None = None
        self.stamp, self.time, self.period, self.strays = 0, -math.inf, 0.0, 0
        self.failure, self.blind = "no frame has come yet", ""
        self.heard = False
        self.scale = ScaleCheck()
        self._agreed = collections.deque[bool](maxlen=_TRIALS)
        self.reset()

    def reset(self) -> None:
        """Forget the camera's motion and its tracks."""
        self.ego, self.tilt = EgoState(), RoadTilt()
        self.live: dict[int, TrackedBox] = {}
        self.stepped, self.known, self._changed = -math.inf, set[int](), -math.inf
        self.measured: set[int] = set()
        self._motions = collections.defaultdict[int, list[Array]](list)

    def trouble(self, time: float) -> str:
        """Return why its data are not in a list of that time; or nothing."""
        silent = time - self.time > max(LONGEST_AGE, 3 * self.period)
        return self.failure or f"no frame for {time - self.time:.1f} s" * silent or self.blind

    @property
    def disagrees(self) -> bool:
        """Whether it hardly ever has a track on what other cameras see in its view."""
        return len(self._agreed) == _TRIALS and sum(self._agreed) < _TRIALS / 10

    def take(self, tracks: Sequence[TrackedBox], camera: Camera, viewpoint: Viewpoint) -> None:
        """Take the frame at `time`, and keep what it has measured until the next step."""
        self.camera, (self.pose, (height, up)) = camera, viewpoint
        up, self.eye = self.pose[:3, :3] @ up, self.pose[:2, 3]
        self.ground = Ground(height / up[2], -up[:2] / up[2])
        self.ego.move_to(self.pose, self.time)
        last, self.live = self.live, {track.id: track for track in tracks if track.is_live}
        if any(t.measured or n not in last or t.box != last[n].box for n, t in self.live.items()):
            self._changed = self.time
        elif self.time - self._changed > _LONGEST_HOLD:
            # The tracker holds its boxes still, but the vehicles and the camera move on.
            self.live = {n: track._replace(state="coasting") for n, track in self.live.items()}
        for number, track in self.live.items():
            if track.measured:
                self.measured.add(number)
            # A vehicle's picture grows with the distance along the road only for a low camera.
            moved = track.motion if self.ground.is_driven_on else None
            if moved and (row := self.ego.looming(moved, camera)) is not None:
                self._motions[number].append(row)

    def begin_step(self, shared: RoadTilt) -> list[TrackedBox]:
        """Return the tracks in sight. Cameras on a vehicle rock together, and take `shared`."""
        self.tilt = shared if self.ground.is_driven_on else RoadTilt(rocks=False)
        return [track for track in self.live.values() if track.state == "tracking"]

    def end_step(self) -> None:
        """Forget what the filters have now been given."""
        self.stepped, self.known = self.time, set(self.live)
        self.measured.clear()
        self._motions.clear()

    def edges(self, tracks: Sequence[TrackedBox]) -> Edges:
        """Return those of some tracks' boxes in the last frame."""
        boxes = np.array([value for track in tracks for value in track.box], np.float64)
        return cuboid.edges_of(boxes.reshape(-1, 4), self.camera, self.pose[:3, :3], self._area)

    def looming(self, tracks: Sequence[int]) -> tuple[list[int], Looming, float] | None:
        """Return which places of `tracks` have an image motion, that, and the time it is of."""
        if not (places := [place for place, n in enumerate(tracks) if n in self._motions]):
            return None
        motions = [self._motions[tracks[place]] for place in places]
        means = np.array([np.mean(rows, axis=0) for rows in motions])
        deviations = means[:, 4:6] / np.sqrt([[len(rows)] for rows in motions])
        time, own_velocity = means[:, 6].mean(), means[:, 7:].mean(axis=0)
        then = self.eye - (self.time - time) * own_velocity
        return places, Looming(means[:, :2], means[:, 2:4], deviations, then, own_velocity), time

    def note(self, places: Array, tracked: Sequence[bool]) -> None:
        """Take the places `(n, 2)` of what other cameras see, and whether this one tracks each."""
        left, right, top, bottom = self._area
        middle = (top + bottom) / 2
        rays = self.camera.rays([(left, middle), (right, middle)]) @ self.pose[:3, :3].T
        start, end = rays[:, :2] @ (1, 1j)
        turns = np.angle(start * np.conj((places - self.eye) @ (1, 1j))) % (2 * np.pi)
        inside = turns < np.angle(start * np.conj(end)) % (2 * np.pi)
        self._agreed.extend(np.array(tracked, bool)[inside].tolist())

    @property
    def _area(self) -> Array:
        (x, y, w, h), (width, height) = self.crop or (0, 0, *self.camera.size), self.camera.size
        return np.array([x, min(x + w, width), y, min(y + h, height)])
