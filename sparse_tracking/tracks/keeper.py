"""Many tracks: started by users or detections, resumed when lost, and retired.

Time is counted in frames. Stamps only say which frame a detection is about, so a clock that
stops, repeats or jumps cannot end a track.
"""

import collections
import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterable, Sequence

from sparse_tracking.detection.messages import Detection, TrackHint
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box, clipped, overlap
from sparse_tracking.imaging.images import LONGEST_SIDE, Image, check_frame
from sparse_tracking.settings import Settings, setting
from sparse_tracking.tracks import association
from sparse_tracking.tracks.association import Candidate, at_border, nesting, table
from sparse_tracking.tracks.history import FrameHistory, Moment
from sparse_tracking.tracks.life import Life, Track
from sparse_tracking.tracks.result import TrackState
from sparse_tracking.tracks.tracker import Tracker

__all__ = ["KeeperSettings", "Track", "TrackKeeper", "hints"]

_WAITING_MESSAGES = 4
_TWIN_FRAMES = 5
_EMERGING_HITS = 45
_RECHECK_HITS = 4


@dataclasses.dataclass(frozen=True)
class KeeperSettings(Settings):
    """When tracks start and end."""

    max_tracks: int = setting(
        12, "The most tracks at once. Each costs one tracker update a frame.", 1, 256, live=True
    )
    start_from_detections: bool = setting(
        True, "Detections start tracks. When off, they only resume lost ones.", live=True
    )
    confirm_frames: int = setting(
        3,
        "In how many frames a thing must be detected before it gets a track. "
        "Higher gives fewer false tracks, later.",
        1,
        100,
        live=True,
    )
    lost_frames: int = setting(
        150,
        "Frames for which an unseen target is looked for before its track ends. "
        "Tracks that a user started never end by themselves.",
        1,
        1_000_000,
        live=True,
    )
    history: int = setting(
        20,
        "Frames by which a detection or a request may be late and still be used.",
        1,
        120,
        live=True,
    )
    extra_steps: int = setting(
        2,
        "Tracker steps a frame, beyond one a track, for starting tracks, checking candidates and "
        "catching up. Higher recovers sooner and makes the slowest frames slower.",
        1,
        100,
        live=True,
    )


def hints(tracks: Iterable[Track]) -> list[TrackHint]:
    """Return what the detector needs to know of `tracks`."""
    return [
        TrackHint(t.id, str(t.result.state), t.result.box, t.appearance, t.result.confidence)
        for t in tracks
    ]


class TrackKeeper:
    """Keeps the tracks of one camera.

    Args:
        make_tracker: Returns a new tracker. It is called once here, so that the model is
            compiled before the first frame.
        settings: When tracks start and end.

    Attributes:
        settings: May be replaced between frames.
        counts: Detections so far that were `ignored` (unusable, or too many) or `late` (about no
            frame in the history).
    """

    def __init__(
        self, make_tracker: Callable[[], Tracker], settings: KeeperSettings | None = None
    ) -> None:
        make_tracker()
        self.settings = settings or KeeperSettings()
        self.counts = {"ignored": 0, "late": 0}
        self._make_tracker = make_tracker
        self._ids = itertools.count(1)
        self.reset()

    def reset(self) -> None:
        """End every track and forget the frames. Ids go on counting."""
        self._history = FrameHistory()
        self._lives: dict[int, Life] = {}
        self._requests: dict[int, Box] = {}
        self._candidates: list[Candidate] = []
        self._earlier: list[Detection] = []
        self._messages: collections.deque[tuple[int, list[Detection], int]] = collections.deque()
        self._steps = 0

    def update(self, image: Image, stamp: int) -> list[Track]:
        """Act on the detections added since the last frame, then return the tracks in this one."""
        image = check_frame(image)
        last = self._history.newest
        # What the trackers that are behind need comes first, but never the last step.
        behind = sum(last.number - life.cursor for life in self._lives.values()) if last else 0
        reserved = min(behind, max(self.settings.extra_steps - 1, 1))
        self._steps = self.settings.extra_steps - reserved
        if last is not None:
            self._read_messages(last)
        self._steps += reserved
        moment = self._history.add(image, stamp, self.settings.history)
        self._start_requested(moment)
        self._advance(moment)
        self._retire(moment)
        return [track for life in self._lives.values() if (track := life.publish(moment))]

    def add_detections(self, stamp: int, detections: Sequence[Detection], source: str = "") -> None:
        """Hand in all that was detected in the frame with that stamp, even if it is nothing."""
        kept = association.strongest(detections)
        self.counts["ignored"] += len(detections) - len(kept)
        if len(self._messages) == _WAITING_MESSAGES:
            self.counts["late"] += len(self._messages.popleft()[1])
        self._messages.append((stamp, kept, 0))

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
        checked = check_box(box, moment.image.shape if moment else (LONGEST_SIDE, LONGEST_SIDE))
        if not self._make_room(lambda life: not (life.requested and life.seen)):
            raise InputError(
                f"there are {self.settings.max_tracks} tracks already: stop one or raise max_tracks"
            )
        track_id = next(self._ids)
        if moment is None:
            self._requests[track_id] = checked
        else:
            self._begin(track_id, moment, checked, requested=True)
        return track_id

    def stop_track(self, track_id: int) -> None:
        """End a track, or raise `InputError` if there is none with that id."""
        if not (self._lives.pop(track_id, None) or self._requests.pop(track_id, None)):
            live = ", ".join(map(str, [*self._lives, *self._requests])) or "none"
            raise InputError(f"there is no track {track_id}; the tracks are: {live}")

    def _begin(self, track_id: int, moment: Moment, box: Box, *, requested: bool) -> None:
        tracker = self._make_tracker()
        self._lives[track_id] = Life(track_id, tracker, moment, box, requested=requested)

    def _start_requested(self, moment: Moment) -> None:
        requests, self._requests = self._requests, {}
        for track_id, box in requests.items():
            try:
                self._begin(track_id, moment, box, requested=True)
            except InputError as error:
                logging.getLogger(__name__).warning("track %d cannot start: %s", track_id, error)

    def _make_room(self, may_end: Callable[[Life], bool]) -> bool:
        """End the track that matters least if there is no room; say whether there is then."""
        if len(self._lives) + len(self._requests) >= self.settings.max_tracks:
            spare = [life for life in self._lives.values() if may_end(life)]
            if not spare:
                return False
            del self._lives[min(spare, key=_worth).id]
        return True

    def _spend(self) -> bool:
        """Take one of this frame's extra steps, if one is left."""
        if self._steps <= 0:
            return False
        self._steps -= 1
        return True

    def _taken(self, number: int) -> list[Box]:
        results = (life.result_at(number) for life in self._lives.values())
        return [result.box for result in results if result.state == TrackState.TRACKING]

    def _advance(self, moment: Moment) -> None:
        """Give each tracker its next frame, and more to those that are behind."""
        for life in sorted(self._lives.values(), key=lambda life: (not life.seen, life.id)):
            free = True
            while life.cursor < moment.number and (free or self._spend()):
                following = self._history.after(life.cursor)
                life.step(following, [] if life.seen else self._taken(following.number))
                free = False

    def _retire(self, moment: Moment) -> None:
        lives = sorted(self._lives.values(), key=_worth, reverse=True)
        seen = [life for life in lives if life.seen and life.cursor == moment.number]
        twins = [seen[row] for row in association.twins([life.result for life in seen])]
        for life in lives:
            life.twin_frames = life.twin_frames + 1 if life in twins and not life.requested else 0
            if life.is_over(moment, self.settings.lost_frames):
                del self._lives[life.id]
            elif life.twin_frames >= _TWIN_FRAMES:
                # Its own vehicle may be behind the other, unless a user has asked for that one.
                requested = table(other.result.box for other in seen if other.requested)
                if life.proven and not (overlap(life.result.box, requested) > 0.5).any():
                    life.rewind()
                else:
                    del self._lives[life.id]
        surplus = sorted(self._lives.values(), key=_worth, reverse=True)[self.settings.max_tracks :]
        for life in surplus:
            del self._lives[life.id]

    def _read_messages(self, last: Moment) -> None:
        for _ in range(len(self._messages)):
            stamp, detections, waited = self._messages.popleft()
            moment = self._history.find(stamp)
            if moment is not None:
                usable = association.usable(detections, moment.image.shape)
                self.counts["ignored"] += len(detections) - len(usable)
                self._use(moment, usable)
            elif stamp > last.stamp and waited < _WAITING_MESSAGES:
                # The detector saw that frame before we did.
                self._messages.append((stamp, detections, waited + 1))
            else:
                self.counts["late"] += len(detections)

    def _use(self, moment: Moment, detections: list[Detection]) -> None:
        plain = [detection for detection in detections if not detection.track_id]
        unexplained = self._assign(moment, plain)
        self._candidates = association.follow(
            self._candidates, unexplained, moment.number, self._earlier
        )
        self._earlier = plain
        proposals = [d for d in detections if d.track_id and self._is_plausible(d, plain)]
        candidates = [candidate for candidate in self._candidates if candidate.misses == 0]
        candidates.sort(key=lambda candidate: -candidate.detection.box.size)
        # The search's best proposal and the moving things take turns at a scarce step.
        first = 1 if self._steps > 1 else moment.number % 2
        for detection in proposals[:first]:
            self._propose(moment, detection)
        for candidate in candidates:
            self._consider(moment, candidate)
        for detection in proposals[first:]:
            self._propose(moment, detection)

    def _assign(self, moment: Moment, detections: list[Detection]) -> list[Detection]:
        """Tell each track of its detection, and return those that no seen track accounts for."""
        lives = list(self._lives.values())
        results = [life.result_at(moment.number) for life in lives]
        sorting = association.sort_out(
            [clipped(result.box, moment.image.shape) for result in results],
            [result.state for result in results],
            [detection.box for detection in detections],
        )
        unexplained = set(sorting.unexplained)
        for life, claim in zip(lives, sorting.claims, strict=True):
            life.shared_frames = life.shared_frames + 1 if claim.shared else 0
            if claim.detection is None:
                life.note_miss(covered=claim.covered)
                continue
            detection = detections[claim.detection]
            wrong = life.note_hit(moment, detection, alone=claim.alone, split=claim.split)
            if wrong and self._spend():
                life.refit(moment, detection.box)
                unexplained.discard(claim.detection)
        return [detections[column] for column in sorted(unexplained)]

    def _is_plausible(self, proposal: Detection, plain: list[Detection]) -> bool:
        """Say whether to try a proposal. A tracker that has stuck is offered only what moves."""
        life = self._lives.get(proposal.track_id)
        if life is None or not life.rewound:
            return life is not None
        return bool((overlap(proposal.box, table(d.box for d in plain)) > 0.5).any())

    def _propose(self, moment: Moment, detection: Detection) -> None:
        life = self._lives.get(detection.track_id)
        if life is None or life.seen or moment.number <= life.last_seen:
            return
        tried = life.is_news(moment, detection) and self._spend()
        if tried and not life.resume(moment, detection.box, self._taken(moment.number)):
            life.refusals.append((moment.number, detection))

    def _consider(self, moment: Moment, candidate: Candidate) -> None:
        """Let the unseen tracks check a candidate; if none wants it, it may start a track."""
        box, taken = candidate.detection.box, self._taken(moment.number)
        if taken and nesting(table([box]), table(taken)).max() > 0.5:
            return
        unseen = [life for life in self._lives.values() if not life.seen]
        for life in unseen:
            checked = candidate.refused_by.get(life.id, -_RECHECK_HITS)
            alike = 0.5 < box.size / life.result.box.size < 2 and moment.number > life.last_seen
            if alike and candidate.hits - checked >= _RECHECK_HITS:
                if not self._spend():
                    if life.id in candidate.refused_by:
                        continue
                    return
                if life.resume(moment, box, taken):
                    return
                candidate.refused_by[life.id] = candidate.hits
        emerging = (
            candidate.hits < _EMERGING_HITS
            and not at_border(box, moment.image.shape)
            and any(life.proven and life.may_be_part(box, moment.number) for life in unseen)
        )
        confirmed = candidate.is_confirmed(self.settings.confirm_frames)
        wanted = self.settings.start_from_detections and confirmed and not emerging
        if wanted and self._steps > 0 and self._make_room(_is_spare):
            self._spend()
            self._begin(next(self._ids), moment, box, requested=False)
            self._candidates.remove(candidate)


def _worth(life: Life) -> tuple[bool, bool, bool, int, int]:
    """Rank tracks: the seen above the unseen, users' above detected ones, old above young."""
    return life.seen, life.requested, life.proven, 0 if life.seen else life.last_seen, -life.id


def _is_spare(life: Life) -> bool:
    return not life.requested and life.result.state == TrackState.LOST
