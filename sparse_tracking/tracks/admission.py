"""Whether a candidate is the target, when nothing has followed the target there."""

from sparse_tracking.imaging.images import Image
from sparse_tracking.tracks.coasting import off_course
from sparse_tracking.tracks.probation import CONVINCING
from sparse_tracking.tracks.pursuit import Pursuit
from sparse_tracking.tracks.sighting import Sighting

_CREDIT = 0.2  # Other evidence is worth this much recognition.
_ON_COURSE = 0.7  # In sizes, from the way that the target would go.
_UNCOVERED = 0.15  # There, a match better by this than that of what hid it is evidence.
_TRACED = 0.05  # So is being more like the target than like any of its neighbours, by this.
_NEIGHBOUR = 0.8  # A candidate that correlates so well with a neighbour is that one,
_LIKER = (0.02, 0.08)  # if it does by this much less with the target: off the way, and on it.
_UNTRACED = 0.15  # Off the way, so is any that is more like a neighbour by this.


def admits(pursuit: Pursuit, sighting: Sighting, image: Image, bar: float) -> bool:
    """Say whether `sighting`, in `image`, is the target. `bar` is the usual least recognition."""
    seen, recognition = sighting.observation, sighting.recognition
    if seen.chance is None or recognition < bar - _CREDIT:
        return recognition >= bar
    latest = pursuit.belief.memory
    on_course = any(
        off_course(memory, seen.box, pursuit.unseen_frames + max(latest.frames - memory.frames, 0))
        < _ON_COURSE
        for memory in (latest, pursuit.standing.judge.memory)
    )
    # In another scene, or astray after a loss that began in doubt, most fair matches are wrong.
    unlikely = pursuit.elsewhere or (
        pursuit.standing.on_probation and not pursuit.seen and not on_course
    )
    if unlikely and recognition < max(bar, CONVINCING):
        return False
    credited = on_course and seen.match > pursuit.cover + _UNCOVERED
    if pursuit.neighbours is not None:
        target, other = pursuit.neighbours.trace(image, seen.box, pursuit.belief.box.size)
        if other > max(target + _LIKER[on_course], _NEIGHBOUR):
            return False
        if other > target + _UNTRACED and not on_course and recognition < CONVINCING:
            return False
        credited |= target > other + _TRACED
    return credited or recognition >= bar
