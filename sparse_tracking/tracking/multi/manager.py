"""The track manager. For each frame it predicts, associates, updates, initiates and prunes."""

import functools
import itertools
import logging
import time
from collections.abc import Callable, Iterable, Sequence

from sparse_tracking.clock import Clock
from sparse_tracking.detection.messages import Detection, TileDetections
from sparse_tracking.detection.viewed import admitted
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box, shifted
from sparse_tracking.imaging.flow import FrameTexture
from sparse_tracking.imaging.images import LONGEST_SIDE, Image, check_frame
from sparse_tracking.imaging.view import View
from sparse_tracking.tracking.multi.classification import classify
from sparse_tracking.tracking.multi.frame_buffer import USUAL_PERIOD, BufferedFrame, FrameBuffer
from sparse_tracking.tracking.multi.inputs import InputQueue
from sparse_tracking.tracking.multi.lifecycle import Status
from sparse_tracking.tracking.multi.near_motion import with_motions
from sparse_tracking.tracking.multi.reid import Reidentifier
from sparse_tracking.tracking.multi.report import TrackReport, report
from sparse_tracking.tracking.multi.scheduler import Scheduler
from sparse_tracking.tracking.multi.settings import ManagerSettings
from sparse_tracking.tracking.multi.sources import SOURCES, TILES, DetectionSet
from sparse_tracking.tracking.multi.track import ManagedTrack, ManualTrack
from sparse_tracking.tracking.multi.track_list import TrackList
from sparse_tracking.tracking.single.tracker import Tracker


class TrackManager:
    """Keeps the tracks of one camera. Boxes in and out are in the whole frame's pixels.

    Args:
        make_tracker: Returns a new tracker. It is called once here, so that the model is
            compiled before the first frame.
        settings: When tracks start and end.
        view: The part of a frame that is picture; by default all of it, as it is.
        period: The seconds from frame to frame where stamps do not say.

    Attributes:
        settings: May be replaced between frames.
        measures_motion: Whether the nearest tracks get a `motion`, for their closing speeds.
        counts: Detections so far that were `ignored` (unusable, or too many) or `late` (about no
            buffered frame).
    """

    def __init__(
        self,
        make_tracker: Callable[[], Tracker],
        settings: ManagerSettings | None = None,
        view: View | None = None,
        *,
        period: float = USUAL_PERIOD,
    ) -> None:
        self._recogniser = make_tracker()._parts.recogniser
        self.settings = settings or ManagerSettings()
        self.counts = {"ignored": 0, "late": 0}
        self._make_tracker, self._view, self._period = make_tracker, view, period
        self._origin = view.origin if view else (0, 0)
        self._ids, self.measures_motion = itertools.count(1), False
        self.reset()

    @property
    def trouble(self) -> str:
        """Why detections cannot be used, or that work is left undone; empty if all is well."""
        return "; ".join(filter(None, (self._inputs.trouble, self._scheduler.trouble)))

    @property
    def unserved(self) -> int:
        """How many tracks of the last frame came from their Kalman filter for want of a step."""
        return self._scheduler.unserved

    @property
    def blindness(self) -> str:
        """Why the camera cannot see; empty if it can."""
        return self._frames.sight.fault

    @property
    def clock(self) -> Clock:
        """It has judged the frames' stamps."""
        return self._frames.clock

    @property
    def texture(self) -> FrameTexture | None:
        """The newest frame's, by which a counter sees that the camera has moved."""
        now, pixels = self._frames.newest, self._frames.ego_motion.texture
        if now is None or pixels is None or now.signature is None:
            return None
        rows, columns = now.image.shape[:2]
        return FrameTexture(pixels, (*self._origin, columns, rows), now.signature.abrupt)

    @property
    def stamps(self) -> list[int]:
        """The stamps of the past frames that detections may still refer to."""
        return self._frames.stamps[-self.settings.history :]

    def reset(self) -> None:
        """End every track and forget the frames. Ids go on counting."""
        self._frames, self._inputs = FrameBuffer(self._period), InputQueue(self.counts)
        self._tracks, self._scheduler = TrackList(self._frames), Scheduler[ManagedTrack]()
        self._reid = Reidentifier(self._tracks)
        self._requests: dict[int, Box] = {}
        self._vehicles: list[Box] = []
        self._reports: list[TrackReport] = []

    def change_gallery(self, make_tracker: Callable[[], Tracker]) -> None:
        """Classify by the gallery of these trackers from the next frame on. Tracks keep their ids.

        If `make_tracker` raises, nothing has changed.
        """
        like = make_tracker()
        self._make_tracker, self._recogniser = make_tracker, like._parts.recogniser
        for track in self._tracks.confirmed:
            track.evidence, track.classified = None, (-1, False)
            if track.manual and track.visual:
                track.visual.change_gallery(like)

    def update(
        self, image: Image, stamp: int, seconds: float | None = None, recorded: int | None = None
    ) -> list[TrackReport]:
        """Act on the detections added so far, and return the tracks in the next frame.

        Args:
            image: The frame.
            stamp: Its time in nanoseconds.
            seconds: The time that this call may take. Without it, a run is deterministic.
            recorded: Its time of recording, if it is from a bag.
        """
        tracks, now = self._tracks, self._predict(image, stamp, seconds, recorded)
        for detection_sets in self._waiting_detections(now):
            for found in detection_sets:
                if not found.source.starts_tracks:
                    self._reid.verify(found)
                    continue
                assignments, unmatched = tracks.associate(found, self.settings)
                tracks.update(found, assignments)
                tracks.initiate(found, unmatched, self.settings)
            self._confirm(now)
            self._step_visual_trackers(now)
        unserved = (t.visual for t in tracks.all if t.urgency(now) is not None)
        self._scheduler.close([visual.wait(now) for visual in unserved if visual])
        self._vehicles = tracks.prune(now, self.settings)
        if self._recogniser is not None:
            classify(self._recogniser, tracks.confirmed)
        before, enrolled = self._reports, bool(self._recogniser and self._recogniser.enrolled)
        self._reports = [
            report(t, now, self._frames, self._origin, enrolled) for t in tracks.confirmed
        ]
        if self.measures_motion:
            return with_motions(self._reports, before, self._frames, self._origin)
        return list(self._reports)

    def catch_up(self, seconds: float) -> None:
        """Take the steps that the last `update` had no time for, beginning none after `seconds`."""
        if seconds > 0 and self.unserved and (now := self._frames.newest) is not None:
            self._scheduler.prolong(time.perf_counter() + seconds)
            self._step_visual_trackers(now)

    def hand_over(self, silent: str, successor: str) -> None:
        """Pass the tracks of the source `silent`, which was turned off, to `successor`."""
        for track in self._tracks.all:
            track.life.hand_over(SOURCES[silent], SOURCES[successor])

    def add_detections(self, stamp: int, detections: Sequence[Detection], source: str = "") -> None:
        """Hand in all that was detected in the frame with that stamp, even if it is nothing.

        Args:
            stamp: The frame's. It may be the next to come.
            detections: What was found there; `TileDetections` if only a region was covered.
            source: A name in `SOURCES`. Without one, as on the `detections` topic, detections that
                have labels are taken as an outside detector's and the rest as motion.
        """
        region = None
        if isinstance(detections, TileDetections):
            source, region = TILES.name, self._in_view(detections.region)
        if self._view:
            shown = admitted(detections, self._view)
            detections = [d._replace(box=self._in_view(d.box)) for d in shown]
        self._inputs.put(stamp, list(detections), source, region)

    def start_track(
        self, box: Iterable[float], stamp: int | None = None, *, replacing: int = 0
    ) -> int:
        """Start a track that lasts until it is stopped, and return its id.

        Where there is no room, it takes the place of a lost track or of a detected one.

        Args:
            box: `x, y, w, h` of the target.
            stamp: The frame that `box` was drawn on; the newest by default, or the first to come.
            replacing: A track on the same target, which ends and leaves its id to this one.

        Raises:
            InputError: The box is unusable, the frame is too old, or there is no room.
        """
        frame = self._frames.newest
        if frame is not None and stamp is not None and stamp < frame.stamp:
            newest, frame = frame, self._frames.find(stamp)
            if frame is None:
                raise InputError(
                    f"the frame stamped {stamp} is {(newest.stamp - stamp) / 1e9:.3g} s old and no "
                    f"longer among the {self.settings.history} kept; raise history or give no stamp"
                )
        (left, top), shape = self._origin, frame.image.shape if frame else (LONGEST_SIDE,) * 2
        whole = check_box(box, (shape[0] + top, shape[1] + left))
        if self._view and not self._view.admits(whole):
            raise InputError("the box lies mostly outside the crop, or on black in the mask")
        if replacing:
            self.stop_track(replacing)
        if not self._tracks.make_room(
            self.settings.max_tracks - len(self._requests), _yields_to_users
        ):
            raise InputError(
                f"there are {self.settings.max_tracks} tracks already: stop one or raise max_tracks"
            )
        track_id = replacing or next(self._ids)
        self._requests[track_id] = self._in_view(whole)
        if frame is not None:
            self._start_requested(frame)
        return track_id

    def stop_track(self, track_id: int) -> None:
        """End a track, or raise `InputError` if there is none with that id."""
        live = [*(track.id for track in self._tracks.confirmed), *self._requests]
        if track_id not in live:
            listed = ", ".join(map(str, live)) or "none"
            raise InputError(f"there is no track {track_id}; the tracks are: {listed}")
        self._requests.pop(track_id, None)
        self._tracks.all = [track for track in self._tracks.all if track.id != track_id]

    def _predict(
        self, image: Image, stamp: int, seconds: float | None, recorded: int | None
    ) -> BufferedFrame:
        """Buffer the frame, take every track's filter to it, and grant its tracker steps."""
        deadline = None if seconds is None else time.perf_counter() + seconds
        image = self._view.prepare(image) if self._view else check_frame(image)
        last = self._frames.newest
        now = self._frames.add(image, stamp, self.settings.history, self._vehicles, recorded)
        for track in self._tracks.all:
            track.predict(last or now, now, self.settings)
        self._start_requested(now)
        self._scheduler.open(self.settings.step_rate, self._frames.period, deadline)
        self._reid.open(self.settings.extra_steps, deadline)
        return now

    def _waiting_detections(self, now: BufferedFrame) -> list[list[DetectionSet]]:
        """Return the detections in groups, after each of which the visual trackers step.

        Blobs of the newest frame are matched after the trackers have stepped to it, since their
        association needs exact predictions. Whole objects are matched before, since a track that
        has its detection in a frame needs no step there.
        """
        waiting = list(self._inputs.take(self._frames, self.settings.start_score))
        late = [found for found in waiting if found.frame.number < now.number]
        current = [found for found in waiting if found.frame.number == now.number]
        if not any(found.detections and not found.source.finds_objects for found in current):
            return [late + current]
        return [late, current]

    def _confirm(self, now: BufferedFrame) -> None:
        """Give an id to each tentative track that is confirmed and not re-identified."""
        settings = self.settings
        self._reid.restore_parked(now)
        for track in sorted(self._tracks.tentative, key=lambda track: -track.latest[1].size):
            wanted = settings.start_from_detections and track.life.is_confirmed(settings)
            new = self._reid.is_new(track) and not (wanted and self._tracks.is_reflection(track))
            if wanted and new and self._tracks.make_room(settings.max_tracks, _is_spare):
                track.confirm(next(self._ids), self._make_tracker())
            elif wanted and new:
                self._inputs.complain(
                    "surplus",
                    f"some targets have no track, as there are {settings.max_tracks} tracks "
                    "already: raise keeper.max_tracks",
                )

    def _step_visual_trackers(self, now: BufferedFrame) -> None:
        for track in self._scheduler.serve(self._tracks.confirmed, lambda t: t.urgency(now)):
            assert track.visual is not None
            taken = functools.partial(self._tracks.taken, other_than=track)
            track.visual.step(track.trajectory, self._frames, now, taken)

    def _start_requested(self, frame: BufferedFrame) -> None:
        requests, self._requests = self._requests, {}
        for track_id, box in requests.items():
            try:
                check_box(box, frame.image.shape)
            except InputError as error:
                logging.getLogger(__name__).warning("track %d cannot start: %s", track_id, error)
            else:
                self._tracks.all.append(ManualTrack(frame, box, self._frames, self.settings))
                self._tracks.all[-1].confirm(track_id, self._make_tracker())

    def _in_view(self, box: Box) -> Box:
        return shifted(box, -self._origin[0], -self._origin[1])


def _is_spare(track: ManagedTrack) -> bool:
    return not track.manual and track.life.status is Status.LOST


def _yields_to_users(track: ManagedTrack) -> bool:
    return not (track.manual and track.in_sight)
