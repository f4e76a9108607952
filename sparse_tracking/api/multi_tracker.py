"""`MultiTracker`: every vehicle in a camera's frames, from Python."""

import functools
import logging
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from sparse_tracking.api.detections import Detections, Stamp, as_messages, nanoseconds
from sparse_tracking.api.pipeline import Pipeline
from sparse_tracking.api.placing import Group, Placer
from sparse_tracking.api.settings import RunSettings, tracker_factory
from sparse_tracking.api.slips import without_effect
from sparse_tracking.api.tracks import Tracks
from sparse_tracking.clock import DEFAULT_RATE
from sparse_tracking.detection.messages import ObjectDetector
from sparse_tracking.detection.plan import Plan
from sparse_tracking.detection.schedule import LONGEST_DELAY
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.imaging.view import ViewSettings, parse_crop
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.io.text import kind_of
from sparse_tracking.runtime import check_not_forked
from sparse_tracking.tracking.multi.report import TrackReport
from sparse_tracking.tracking.single.tracker import Tracker
from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.geometry.poses import checked_pose
from sparse_tracking.world.geometry.road import GeometryError
from sparse_tracking.world.geometry.setup import Setup
from sparse_tracking.world.objects.locator import Locator
from sparse_tracking.world.objects.results import Placement

_LOG = logging.getLogger(__name__)

File = str | os.PathLike[str]


class MultiTracker:
    """Tracks every target that a network, your own detector or the motion detector finds.

    Args:
        network: `yolox-nano`, `detr` or an ONNX file. Without one, tracks start from the
            detections that `update` is given, and until the first of those from whatever moves.
        detections: A file of recorded detections, in place of a network.
        detect_every: The network sees frames 0, `detect_every`, twice that and so on.
        detect_delay: What it found in a frame first acts this many frames later.
        box: `x, y, w, h` of a target in the first frame, to follow it alone.
        frame_rate: Frames a second, for frames that come without a stamp. With neither, tracking
            assumes 30, and velocities in metres are NaN.
        model: The visual tracker: `guided`, one of the papers', or a function that makes one.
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
        world_frame: The frame of a bag's TF that positions are in, where it is not found.
        base_frame: Likewise, the one that has the road at z = 0.
        metres: False gives no positions, and True warns wherever there are none. By default tracks
            have them where these arguments or a bag's `camera_info` and TF tell enough.
        group: For `FusionTracker`: the cameras that this one is among, and its name if known.

    Raises:
        InputError: From any method, for input that cannot be used. Nothing has changed then.
    """

    def __init__(
        self,
        network: File | ObjectDetector | None = None,
        *,
        detections: File | None = None,
        detect_every: int = 1,
        detect_delay: int = 0,
        box: Iterable[float] | None = None,
        frame_rate: float | None = None,
        model: str | Callable[[], Tracker] = "guided",
        seed: int = 0,
        gallery: File | None = None,
        settings: Mapping[str, object] | RunSettings | None = None,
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
        world_frame: str = "",
        base_frame: str = "",
        metres: bool | None = None,
        group: tuple[Group, str] | None = None,
    ) -> None:
        check_not_forked()
        plan = _checked_plan(network, detections, detect_every, detect_delay)
        self._rate_given: bool = frame_rate is not None
        frame_rate = DEFAULT_RATE if frame_rate is None else frame_rate
        if not (isinstance(frame_rate, numbers.Real) and 0.5 <= frame_rate <= 1000):
            raise InputError(f"frame_rate must be from 0.5 to 1000, not {frame_rate!r}")
        if isinstance(crop, Iterable) and not isinstance(crop, str):
            crop = ",".join(map(str, crop))
        view = ViewSettings(crop=str(crop or ""), mask=os.fspath(mask or ""), palette=palette)
        if not isinstance(settings, RunSettings):
            changes = {} if settings is None else settings
            settings = RunSettings.of(changes, plan.delay)
            if detect_every != 1 and not (network or detections):
                _LOG.warning("with no network, detect_every only slows the motion detector")
            for slip in without_effect(
                changes,
                [str(model)],
                network=bool(network),
                gallery=bool(gallery),
                box=box is not None,
                recorded=bool(detections),
            ):
                _LOG.warning("%s", slip)
        self._setup: Setup = Setup(
            camera,
            fov,
            camera_height,
            camera_pitch,
            ground_points,
            poses,
            rectified=rectified,
            world_frame=world_frame,
            base_frame=base_frame,
        )
        self._metres: bool | None = metres if metres is not None else self._setup.given or None
        shared, name = group or (Group(), "camera")
        self._frame_rate: float = float(frame_rate)
        open_detector = functools.partial(
            plan.open, settings=settings.net, view=view, loaded=shared.networks
        )
        self._open_recording: Any = open_detector if plan.detections else None
        self._pipeline: Pipeline = Pipeline(
            model if callable(model) else tracker_factory(model, seed, gallery, settings.tracker),
            box,
            settings.keeper,
            settings.detector,
            network=open_detector(None) if plan.network else network or None,  # type: ignore[arg-type]
            every=plan.every,
            delay=plan.delay,
            view=view,
            period=1 / self._frame_rate,
            turn=shared.size % plan.every if plan.network else 0,
        )
        self._placer: Placer = Placer(self._setup, parse_crop(view.crop), shared)
        if name:
            self.join_as(name)
        self._stamp: int | None = None
        self._given: tuple[int, int] = 0, 0  # The last stamp given, and the frames since.
        self._count: int = 0
        self._class_ids: dict[str, int] = {}
        self._warned: set[str] = set()

    def __reduce__(self) -> str:
        raise TypeError(
            "a MultiTracker holds compiled code, so it cannot be pickled or copied; send its "
            "arguments, and make it in the process that uses it"
        )

    @property
    def stamp(self) -> int | None:
        """The last frame's stamp in nanoseconds, by which late detections can name that frame."""
        return self._stamp

    def update(
        self,
        frame: Frame | Image,
        detections: Detections | Any = None,
        *,
        stamp: Stamp | None = None,
        pose: ArrayLike | None = None,
    ) -> Tracks:
        """Return the tracks in the next frame.

        Args:
            frame: One of `open_source`, which brings its stamp, calibration and pose; or an array
                that is grey or BGR, and 8-bit, 16-bit or float.
            detections: Ours or supervision's, or a list of those. None means that your detector
                did not run, and an empty set that it found nothing. They are of this frame unless
                they name the stamp of an earlier one.
            stamp: The frame's time: an integer of nanoseconds, or a float of seconds. By default
                one period of `frame_rate` after the last.
            pose: The optical frame's in a world with z up, from your odometry: a 4x4 matrix, or
                `x, y, z, qx, qy, qz, qw`. From the first on, a frame without one has no positions.
        """
        check_not_forked()
        if not isinstance(frame, Frame):
            frame = Frame(self._count, 0, frame)
        elif stamp is None and frame.timed:
            stamp = frame.stamp
        timed = stamp is not None or self._rate_given
        if not timed and frame.source:
            stamp = frame.stamp
        origin, frames = self._given if stamp is None else (nanoseconds(stamp), 0)
        now = origin + round(frames * 1e9 / self._frame_rate)
        recorded = frame.recorded if now == frame.stamp else None
        frame = Frame(frame.index, now, check_frame(frame.image), frame.source)
        if pose is not None and not (self._setup.takes_poses and (self._setup.given or frame.rig)):
            raise InputError("pose needs a camera and camera_height, and no poses or ground_points")
        matrix = None if pose is None else checked_pose(pose)
        given = _detection_sets(detections)
        outside = [(self._known(one.stamp, now), as_messages(one)) for one in given]
        if self._open_recording and not self._count:  # Only now is their footage known.
            self._pipeline.use_network(self._open_recording(frame.source))
        reports = self._pipeline.process(frame.image, now, frame.index, outside, recorded)
        self._stamp, self._given, self._count = now, (origin, frames + 1), self._count + 1
        clock = self._pipeline.manager.clock
        timed &= self._rate_given or not clock.assumed
        troubles = filter(None, self._pipeline.manager.trouble.split("; "))
        blindness = filter(None, [self._pipeline.manager.blindness])
        for cause in (*troubles, *clock.notes.values(), *blindness):
            self._warn_once(frame, cause)
        placement = self._place(reports, frame, matrix)
        if placement.positions and not timed:
            self._warn_once(frame, "velocities are NaN: give frame_rate, or each frame's stamp")
            placement = placement.without_velocities()
        tracks = Tracks.of(reports, now, frame.image.shape, placement)
        tracks.timed, tracks.detections = timed, self._pipeline.detections
        tracks.texture = self._pipeline.manager.texture
        tracks.time, class_ids = clock.time, self._class_ids
        for one in given:
            class_ids.update(one.class_ids)
        for track in tracks:
            if track.label not in class_ids:
                class_ids[track.label] = max(class_ids.values(), default=-1) + 1
            tracks.class_ids[track.label] = class_ids[track.label]
        return tracks

    def join_as(self, name: str) -> None:
        """Give this camera its name among those of its `FusionTracker`."""
        self._placer.join_as(name)

    def why_no_positions(self, frame: Frame) -> str:
        """Return why no frame of this one's footage can have positions; or nothing."""
        if self._metres is False:
            return "metres are turned off"
        self._setup.pixel_aspect = frame.source.pixel_aspect if frame.source else 1.0
        return self._setup.lacks(frame.image.shape, frame.rig)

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

    def _place(self, reports: list[TrackReport], frame: Frame, pose: Array | None) -> Placement:
        if not self._metres and (reason := self.why_no_positions(frame)):
            return Placement(failure=GeometryError(reason))
        self._setup.pixel_aspect = frame.source.pixel_aspect if frame.source else 1.0
        placement = self._placer.place(self._pipeline.manager, reports, frame, pose)
        if placement.failure:
            self._warn_once(frame, f"no positions: {placement.failure}")
        if placement.unplaced:
            self._warn_once(frame, Locator.UNPLACED)
        for trouble in self._placer.group.locator.troubles:
            self._warn_once(frame, trouble)
        return placement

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

    def _warn_once(self, frame: Frame, cause: str) -> None:
        """Log each kind of trouble once, whatever its numbers."""
        if (kind := kind_of(cause)) not in self._warned:
            self._warned.add(kind)
            cause = f"{self._placer.name}: {cause}" if self._placer.group.size > 1 else cause
            (frame.source.warn if frame.source else _LOG.warning)(f"frame {frame.index}: {cause}")


def _checked_plan(network: Any, detections: File | None, every: int, delay: int) -> Plan:
    named = isinstance(network, str | os.PathLike | None)
    if not (named or hasattr(network, "find")):
        raise InputError(
            f"network is an ONNX file or a name, not {type(network).__name__}; run your own "
            "detector yourself, and give update its Detections"
        )
    if not isinstance(detections, str | os.PathLike | None) or (network and detections):
        raise InputError("detections is the name of a file, in place of a network")
    if not (isinstance(every, numbers.Integral) and every >= 1):
        raise InputError(f"detect_every must be a whole number from 1, not {every!r}")
    if not (isinstance(delay, numbers.Integral) and 0 <= delay <= LONGEST_DELAY):
        raise InputError(
            f"detect_delay must be a whole number from 0 to {LONGEST_DELAY}, not {delay!r}"
        )
    name = os.fspath(network or "") if named else ""
    return Plan(name, Path(detections) if detections else None, int(every), int(delay))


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
