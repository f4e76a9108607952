"""`MultiTracker`: every vehicle in a camera's frames, from Python."""

import logging
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparse_tracking.api.configuration import Configuration
from sparse_tracking.api.detections import Detections, Stamp, as_messages, nanoseconds
from sparse_tracking.api.locating import observations, placer_for, setup_of
from sparse_tracking.api.pipeline import Pipeline
from sparse_tracking.api.slips import without_effect
from sparse_tracking.api.tracks import Tracks, flattened
from sparse_tracking.detection.plan import Plan
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image
from sparse_tracking.imaging.view import ViewSettings
from sparse_tracking.io.text import kind_of
from sparse_tracking.tracking.multi.report import TrackReport
from sparse_tracking.world.geometry.locator import Locator, Position
from sparse_tracking.world.geometry.poses import checked_pose
from sparse_tracking.world.geometry.road import GeometryError
from sparse_tracking.world.geometry.setup import Placer

_LOG = logging.getLogger(__name__)

File = str | os.PathLike[str]


class MultiTracker:
    """Tracks every target that a network, your own detector or the motion detector finds.

    Args:
        network: `yolox-nano`, `detr` or an ONNX file. Without one, tracks start from the
            detections that `update` is given, and until the first of those from whatever moves.
        detect_every: The network sees frames 0, `detect_every`, twice that and so on.
        frame_rate: Frames a second, for frames that come without a stamp.
        model: The visual tracker: `guided`, or one of the papers'.
        seed: The same seed and input give the same tracks.
        gallery: A gallery file, to have targets classified by it.
        settings: Changes by name, as `--set` takes them: `{"keeper.start_score": 0.5}`.
        crop: `x, y, w, h` of the part of a frame that is picture. Boxes in and out stay in the
            whole frame's pixels.
        mask: A picture file of the frame's shape. What is black in it is ignored.
        palette: A thermal camera's false colours; `auto` recognises them.
        camera: A ROS calibration file. With it and the mounting, tracks have a `position`.
        rectified: The frames are undistorted already, so that file's projection matrix holds.
        fov: The horizontal field of view in degrees, where there is no calibration.
        camera_height: Metres above the road.
        camera_pitch: Degrees down from level; 0 by default.
        ground_points: For a fixed camera, in place of those two: four or more rows of `u, v, x, y`,
            each a pixel and its place in metres, or a CSV file of them.
        poses: A file of the optical frame's poses in TUM's format, for positions in its world.

    Raises:
        InputError: From any method, for input that cannot be used. Nothing has changed then.
    """

    def __init__(
        self,
        network: File | None = None,
        *,
        detect_every: int = 1,
        frame_rate: float = 30.0,
        model: str = "guided",
        seed: int = 0,
        gallery: File | None = None,
        settings: Mapping[str, object] | None = None,
        crop: Iterable[int] | str | None = None,
        mask: File | None = None,
        palette: str = "auto",
        camera: File | None = None,
        rectified: bool = False,
        fov: float | None = None,
        camera_height: float | None = None,
        camera_pitch: float | None = None,
        ground_points: File | ArrayLike | None = None,
        poses: File | None = None,
    ) -> None:
        if not isinstance(network, str | os.PathLike | None):
            raise InputError(
                f"network is an ONNX file or a name, not {type(network).__name__}; run your own "
                "detector yourself, and give update its Detections"
            )
        if detect_every != 1 and not network:
            _LOG.warning("with no network, detect_every only slows the motion detector")
        if not (isinstance(detect_every, numbers.Integral) and detect_every >= 1):
            raise InputError(f"detect_every must be a whole number from 1, not {detect_every!r}")
        if not (isinstance(frame_rate, numbers.Real) and 0.5 <= frame_rate <= 1000):
            raise InputError(f"frame_rate must be from 0.5 to 1000, not {frame_rate!r}")
        if isinstance(crop, Iterable) and not isinstance(crop, str):
            crop = ",".join(map(str, crop))
        chosen = Configuration.of(
            {} if settings is None else settings,
            Path(gallery) if gallery else None,
            Plan(os.fspath(network or ""), every=int(detect_every), delay=0),
            ViewSettings(crop=str(crop or ""), mask=os.fspath(mask or ""), palette=palette),
        )
        slips = without_effect(
            settings or {}, [model], network=bool(network), gallery=bool(gallery)
        )
        for slip in slips:
            _LOG.warning("%s", slip)
        said = (camera, fov, camera_height, camera_pitch, ground_points, poses)
        self._placer: Placer | None = None
        if any(value is not None for value in said):
            self._placer = placer_for(setup_of(*said, rectified=rectified), chosen.view)
        self._takes_poses: bool = bool(self._placer) and ground_points is None and poses is None
        self._posed: bool = False
        self._frame_rate: float = float(frame_rate)
        self._pipeline: Pipeline = chosen.pipeline(
            chosen.tracker_factory(model, seed), None, chosen.open_network(), 1 / self._frame_rate
        )
        self._stamp: int | None = None
        self._clock: tuple[int, int] = 0, 0  # The last stamp given, and the frames since.
        self._class_ids: dict[str, int] = {}
        self._warned: set[str] = set()

    @property
    def stamp(self) -> int | None:
        """The last frame's stamp in nanoseconds, by which late detections can name that frame."""
        return self._stamp

    def update(
        self,
        frame: Image,
        detections: Detections | Any = None,
        *,
        stamp: Stamp | None = None,
        pose: ArrayLike | None = None,
    ) -> Tracks:
        """Return the tracks in the next frame.

        Args:
            frame: Grey or BGR; 8-bit, 16-bit or float.
            detections: Ours or supervision's, or a list of those. None means that your detector
                did not run, and an empty set that it found nothing. They are of this frame unless
                they name the stamp of an earlier one.
            stamp: The frame's time: an integer of nanoseconds, or a float of seconds. By default
                one period of `frame_rate` after the last.
            pose: The optical frame's in a world with z up, from your odometry: a 4x4 matrix, or
                `x, y, z, qx, qy, qz, qw`. From the first on, a frame without one has no positions.
        """
        if pose is not None and not self._takes_poses:
            raise InputError("pose needs a camera and camera_height, and no poses or ground_points")
        matrix = None if pose is None else checked_pose(pose)
        origin, frames = self._clock if stamp is None else (nanoseconds(stamp), 0)
        now = origin + round(frames * 1e9 / self._frame_rate)
        given = _detection_sets(detections)
        outside = [(self._known(one.stamp, now), as_messages(one)) for one in given]
        reports = self._pipeline.process(frame, now, outside=outside)
        self._stamp, self._clock = now, (origin, frames + 1)
        self._warn(self._pipeline.manager.trouble)
        positions = self._locate(reports, now, np.shape(frame), matrix)
        tracks = [flattened(report, positions.get(report.id)) for report in reports]
        class_ids = self._class_ids
        for one in given:
            class_ids.update(one.class_ids)
        for track in tracks:
            if track.label not in class_ids:
                class_ids[track.label] = max(class_ids.values(), default=-1) + 1
        known = {track.label: class_ids[track.label] for track in tracks}
        return Tracks(tracks, known, now, np.shape(frame)[:2])

    def start_track(self, box: Iterable[float], *, stamp: Stamp | None = None) -> int:
        """Start a track that lasts until it is stopped, and return its id.

        Args:
            box: `x, y, w, h` of the target.
            stamp: The frame that `box` was drawn on: the last by default, or the first to come.
        """
        known = None if stamp is None else self._known(stamp, None)
        return self._pipeline.manager.start_track(box, known)

    def stop_track(self, track_id: int) -> None:
        """End a track. If a detector still finds its target, that gets a new one."""
        self._pipeline.manager.stop_track(track_id)

    def _locate(
        self, reports: list[TrackReport], stamp: int, shape: tuple[int, ...], pose: Any
    ) -> dict[int, Position]:
        if self._placer is None:
            return {}
        if pose is not None and not self._posed:  # What is known so far is in another frame.
            self._posed, self._placer.locator = True, Locator()
        try:
            if self._posed and pose is None:
                raise GeometryError("a frame came without its pose")
            positions = self._placer.update(observations(reports), stamp, shape, pose)
        except GeometryError as error:
            self._warn_once(f"no positions: {error}")
            return {}
        if self._placer.locator.unplaced:
            self._warn_once(Locator.UNPLACED)
        return positions

    def _known(self, stamp: Stamp | None, now: Any) -> Any:
        """Return `stamp` in nanoseconds if it is that of `now` or of a buffered frame."""
        wanted = now if stamp is None else nanoseconds(stamp)
        if wanted == now or wanted in (stamps := self._pipeline.manager.stamps):
            return wanted
        kept = f"{stamps[0]} to {stamps[-1]} ns" if stamps else "none yet"
        raise InputError(
            f"no known frame has the stamp {stamp!r} (kept: {kept}); give the one that the frame "
            "had in update, or raise keeper.history if it is too old"
        )

    def _warn(self, trouble: str) -> None:
        for cause in filter(None, trouble.split("; ")):
            self._warn_once(cause)

    def _warn_once(self, cause: str) -> None:
        """Log each kind of trouble once, whatever its numbers."""
        if (kind := kind_of(cause)) not in self._warned:
            self._warned.add(kind)
            _LOG.warning("%s", cause)


def _detection_sets(given: Any) -> list[Detections]:
    if given is None:
        return []
    if isinstance(given, list | tuple) and not given:
        raise InputError(
            "an empty list is ambiguous: give None if the detector did not run, or "
            "Detections.from_xyxy([]) if it found nothing"
        )
    several = isinstance(given, list | tuple) and all(hasattr(one, "xyxy") for one in given)
    sets = given if several else [given]
    return [d if isinstance(d, Detections) else Detections.from_supervision(d) for d in sets]
