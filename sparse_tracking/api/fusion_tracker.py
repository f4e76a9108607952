"""`FusionTracker`: one list of objects in metres, from any cameras and range sensors."""

import numbers
from collections.abc import Mapping
from typing import Any

from sparse_tracking.api.multi_tracker import MultiTracker
from sparse_tracking.api.placing import Group
from sparse_tracking.api.tracks import Tracks
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.world.objects.results import Objects
from sparse_tracking.world.objects.scans import Scan


class FusionTracker:
    """Keeps the objects around a robot. Each camera has its own tracks in pixels.

    Args:
        network: As for `MultiTracker`. It is loaded once, and serves the cameras in turns.
        cameras: By each camera's name, those of `options` that are its own. A bag's cameras are
            named by their topics, and need no entry.
        options: Those of `MultiTracker`, for all cameras.

    Attributes:
        tracks: By each camera's name, those of its last frame.

    Raises:
        InputError: From any method, for input that cannot be used. Nothing has changed then.
    """

    def __init__(
        self,
        network: Any = None,
        *,
        cameras: Mapping[str, Mapping[str, Any]] | None = None,
        **options: Any,
    ) -> None:
        self._options = {"network": network, "metres": True, **options}
        self._group, self._trackers = Group(), dict[str, MultiTracker]()
        self.tracks: dict[str, Tracks] = {}
        for name, own in (cameras or {}).items():
            self._trackers[name] = MultiTracker(
                **{**self._options, **own}, group=(self._group, name)
            )
        # Its arguments are so checked at once, though the camera's name comes with its frames.
        self._unnamed = None if cameras else MultiTracker(**self._options, group=(self._group, ""))

    def update(
        self, reading: Frame | Image | Scan, *more: Any, camera: str = "", **options: Any
    ) -> Objects:
        """Take a scan, or a frame as `MultiTracker.update` does, and return the objects.

        A scan counts from the first frame that is no older, or else from the next. `camera` names
        that of a frame, where there are several and it is not from a bag.
        """
        if isinstance(reading, Scan):
            self._group.locator.add_scan(reading)
        else:
            source = reading.source if isinstance(reading, Frame) else None
            name = camera or (source.topic if source else "")
            if not name and len(self._trackers) > 1:
                raise InputError(f"say which camera a frame is from: {', '.join(self._trackers)}")
            name = name or next(iter(self._trackers), "camera")
            self.tracks[name] = self.tracker(name).update(reading, *more, **options)
        return self.objects()

    def objects(self, stamp: int | None = None) -> Objects:
        """Return the objects as of the newest frame, or moved on to a later stamp in nanoseconds.

        Ask with the present time while no frame comes: the list then says that it is not valid.
        """
        if not isinstance(stamp, numbers.Integral | None):
            raise InputError(f"the stamp is an integer of nanoseconds, not {stamp!r}")
        found = self._group.locator.objects(stamp)
        return found if all(t.timed for t in self.tracks.values()) else found.without_velocities()

    def tracker(self, camera: str) -> MultiTracker:
        """Return a camera's own tracker, as for starting a track. A new name gets a new one."""
        if camera not in self._trackers:
            made = self._unnamed or MultiTracker(**self._options, group=(self._group, ""))
            made.join_as(camera)
            self._trackers[camera], self._unnamed = made, None
        return self._trackers[camera]
