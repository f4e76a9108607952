"""Many tracks: evidence is associated, lives are reviewed, and the scheduler spends the steps."""

import functools
import itertools
import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence

from sparse_tracking.detection.messages import Detection, TrackHint
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box, shifted
from sparse_tracking.imaging.images import LONGEST_SIDE, Image, check_frame
from sparse_tracking.imaging.view import View
from sparse_tracking.tracks.evidence import Evidence, Inbox, Source
from sparse_tracking.tracks.history import FrameHistory, Moment
from sparse_tracking.tracks.keeper_settings import KeeperSettings
from sparse_tracking.tracks.life import Phase
from sparse_tracking.tracks.publishing import Track, publish
from sparse_tracking.tracks.reunion import Reunion
from sparse_tracking.tracks.roster import Roster
from sparse_tracking.tracks.scheduler import Scheduler
from sparse_tracking.tracks.target import Target
from sparse_tracking.tracks.tracker import Tracker

__all__ = ["KeeperSettings", "Track", "TrackKeeper", "hints"]

_UNSEEN_URGENCY = 0.5
"""A track that nobody acts on may wait twice as long for its step."""


def hints(tracks: Iterable[Track]) -> list[TrackHint]:
    """Return what the detector needs to know of `tracks`."""
    return [
        TrackHint(t.id, str(t.result.state), t.result.box, t.appearance, t.result.confidence)
        for t in tracks
    ]


class TrackKeeper:
    """Keeps the tracks of one camera. Boxes in and out are in the whole frame's pixels.

    Args:
        make_tracker: Returns a new tracker. It is called once here, so that the model is
            compiled before the first frame.
        settings: When tracks start and end.
        view: The part of a frame that is picture; by default all of it, as it is.

    Attributes:
        settings: May be replaced between frames.
        counts: Detections so far that were `ignored` (unusable, or too many) or `late` (about no
            frame in the history).
    """

    def __init__(
        self,
        make_tracker: Callable[[], Tracker],
        settings: KeeperSettings | None = None,
        view: View | None = None,
    ) -> None:
        make_tracker()
        self.settings = settings or KeeperSettings()
        self.counts = {"ignored": 0, "late": 0}
        self._make_tracker, self._view = make_tracker, view
        self._origin = view.origin if view else (0, 0)
        self._ids = itertools.count(1)
        self.reset()

    @property
    def trouble(self) -> str:
        """Why detections cannot be used, or that work is left undone; empty if all is well."""
        return "; ".join(filter(None, (self._inbox.trouble, self._scheduler.trouble)))

    @property
    def unserved(self) -> int:
        """How many tracks of the last frame came from their motion filter for want of a step."""
        return self._scheduler.unserved

    def reset(self) -> None:
        """End every track and forget the frames. Ids go on counting."""
        self._history, self._inbox = FrameHistory(), Inbox(self.counts)
        self._roster, self._scheduler = Roster(self._history), Scheduler[Target]()
        self._reunion = Reunion(self._roster)
        self._requests: dict[int, Box] = {}

    def update(self, image: Image, stamp: int, seconds: float | None = None) -> list[Track]:
        """Act on the detections added so far, and return the tracks in the next frame.

        Args:
            image: The frame.
            stamp: Its time in nanoseconds.
            seconds: The time that this call may take. Without it, a run is deterministic.
        """
        deadline = None if seconds is None else time.perf_counter() + seconds
        now = self._add(self._view.prepare(image) if self._view else check_frame(image), stamp)
        self._scheduler.open(self.settings.step_rate, self._history.period, deadline)
        self._reunion.open(self.settings.extra_steps, deadline)
        evidence = list(self._inbox.take(self._history))
        # Evidence about this very frame is best compared with where the trackers find themselves.
        self._absorb([seen for seen in evidence if seen.moment.number < now.number])
        behind = self._work(now)
        if fresh := [seen for seen in evidence if seen.moment.number == now.number]:
            self._absorb(fresh)
            behind = self._work(now)
        self._scheduler.close([target.follower.wait(now) for target in behind if target.follower])
        self._roster.review(now, self.settings)
        period = self._history.usual_period
        return [publish(target, now, period, self._origin) for target in self._roster.tracks]

    def catch_up(self, seconds: float) -> None:
        """Take the steps that the last `update` had no time for, beginning none after `seconds`."""
        if seconds > 0 and self.unserved and (now := self._history.newest) is not None:
            self._scheduler.prolong(time.perf_counter() + seconds)
            self._work(now)

    def add_detections(self, stamp: int, detections: Sequence[Detection], source: str = "") -> None:
        """Hand in all that was detected in the frame with that stamp, even if it is nothing.

        Args:
            stamp: The frame's. It may be the next to come.
            detections: What was found there.
            source: `network` for a detector that recognises targets, moving or not. Without it,
                detections that have labels are taken as an outside detector's, the rest as motion.
        """
        if self._view:
            shown = (d for d in detections if self._view.admits(d.box))
            detections = [d._replace(box=self._in_view(d.box)) for d in shown]
        self._inbox.put(stamp, list(detections), source)

    def start_track(self, box: Iterable[float], stamp: int | None = None) -> int:
        """Start a track that lasts until it is stopped, and return its id.

        Where there is no room, it takes the place of a lost track or of a detected one.

        Args:
            box: `x, y, w, h` of the target.
            stamp: The frame that `box` was drawn on; the newest by default, or the first to come.

        Raises:
            InputError: The box is unusable, the frame is too old, or there is no room.
        """
        moment = self._history.newest
        if moment is not None and stamp is not None and stamp < moment.stamp:
            newest, moment = moment, self._history.find(stamp)
            if moment is None:
                raise InputError(
                    f"the frame stamped {stamp} is {(newest.stamp - stamp) / 1e9:.3g} s old and no "
                    f"longer among the {self.settings.history} kept; raise history or give no stamp"
                )
        (left, top), shape = self._origin, moment.image.shape if moment else (LONGEST_SIDE,) * 2
        whole = check_box(box, (shape[0] + top, shape[1] + left))
        if self._view and not self._view.admits(whole):
            raise InputError("the box lies mostly outside the crop, or on black in the mask")
        if not self._roster.make_room(
            self.settings.max_tracks - len(self._requests), _yields_to_users
        ):
            raise InputError(
                f"there are {self.settings.max_tracks} tracks already: stop one or raise max_tracks"
            )
        track_id = next(self._ids)
        self._requests[track_id] = self._in_view(whole)
        if moment is not None:
            self._start_requested(moment)
        return track_id

    def stop_track(self, track_id: int) -> None:
        """End a track, or raise `InputError` if there is none with that id."""
        live = [*(target.id for target in self._roster.tracks), *self._requests]
        if track_id not in live:
            listed = ", ".join(map(str, live)) or "none"
            raise InputError(f"there is no track {track_id}; the tracks are: {listed}")
        self._requests.pop(track_id, None)
        self._roster.targets = [target for target in self._roster.targets if target.id != track_id]

    def _add(self, image: Image, stamp: int) -> Moment:
        last = self._history.newest
        now = self._history.add(image, stamp, self.settings.history)
        for target in self._roster.targets:
            target.course.extend(now, self.settings.history)
            if last is not None and last.image.shape[:2] != image.shape[:2]:
                target.rescale(last, now)
        self._start_requested(now)
        return now

    def _start_requested(self, moment: Moment) -> None:
        requests, self._requests = self._requests, {}
        for track_id, box in requests.items():
            try:
                check_box(box, moment.image.shape)
            except InputError as error:
                logging.getLogger(__name__).warning("track %d cannot start: %s", track_id, error)
            else:
                self._roster.targets.append(Target(moment, box, self._history, requested=True))
                self._roster.targets[-1].confirm(track_id, self._make_tracker())

    def _absorb(self, evidence: list[Evidence]) -> None:
        """Tell the targets of the evidence, then turn the confirmed candidates into tracks."""
        roster, settings = self._roster, self.settings
        for seen in evidence:
            if seen.source is Source.SEARCH:
                self._reunion.propose(seen)
            else:
                roster.associate(seen, settings.start_score * seen.boldness)
        candidates = [target for target in roster.targets if not target.id]
        for candidate in sorted(candidates, key=lambda target: -target.latest[1].size):
            wanted = settings.start_from_detections and candidate.life.is_confirmed(settings)
            newcomer = self._reunion.is_newcomer(candidate)
            if wanted and newcomer and roster.make_room(settings.max_tracks, _is_spare):
                candidate.confirm(next(self._ids), self._make_tracker())

    def _work(self, now: Moment) -> list[Target]:
        def urgency(target: Target) -> float | None:
            lag = target.lag(now)
            if lag is None or target.life.requested:
                return None if lag is None else math.inf
            return lag * (1.0 if target.life.phase is Phase.TRACKING else _UNSEEN_URGENCY)

        def work(target: Target) -> None:
            assert target.follower is not None
            taken = functools.partial(self._roster.taken, other_than=target)
            target.follower.work(target.course, self._history, now, taken)

        return self._scheduler.run(self._roster.tracks, urgency, work)

    def _in_view(self, box: Box) -> Box:
        return shifted(box, -self._origin[0], -self._origin[1])


def _is_spare(target: Target) -> bool:
    return not target.life.requested and target.life.phase is Phase.LOST


def _yields_to_users(target: Target) -> bool:
    return not (target.life.requested and target.life.phase is Phase.TRACKING)
