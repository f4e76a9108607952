"""Looking for a target with a model, and judging what it finds."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from sparse_tracking.imaging.boxes import Box, share_inside
from sparse_tracking.imaging.images import Floats, Image, grey_patch
from sparse_tracking.models.protocol import LOOK_SHAPE, Model, Observation
from sparse_tracking.tracks import confidence
from sparse_tracking.tracks.result import Indicators
from sparse_tracking.tracks.tint import tint_in

CHANGED = 60
"""An absence, in frames, after which a target may look as different as it ever will."""

_IN_VIEW = 0.5  # Confidence falls once less than this share of the box is in the image.
_PROMISING = 0.35  # A recognition under this is not mended by a better box.
_SETTLED = 0.95  # Nor is one above this worth mending.
_CLOSER_LOOKS = 2  # Each takes about half the error out of a box's size.
_PROGRESS = 0.02  # The gain in match for which another closer look is worth its time.


class Belief(NamedTuple):
    """What is known of a target at one time: the model's state, and the recent past."""

    learned: Any
    memory: confidence.Memory

    @property
    def box(self) -> Box:
        """Where it was last seen."""
        return self.memory.boxes[-1]


class Sighting(NamedTuple):
    """One step of the model, not yet believed.

    Attributes:
        belief: The one that looked, with the model's state after the step.
        observation: What the model found.
        look: The standardised picture in its box.
        indicators: The parts of the confidence.
        confidence: That it is the target, given that it was expected there.
        recognition: That it is the target, by its look alone.
    """

    belief: Belief
    observation: Observation
    look: Floats
    indicators: Indicators
    confidence: float
    recognition: float

    @property
    def box(self) -> Box:
        """Where the model found it."""
        return self.observation.box


class Eye(NamedTuple):
    """A model, and the frame that it looks at."""

    model: Model
    image: Image
    seed: int

    def learn(self, box: Box) -> Belief:
        """Return all that this frame tells of the target in `box`."""
        memory = confidence.start(box, grey_patch(self.image, box, LOOK_SHAPE))
        memory = memory._replace(tint=tint_in(self.image, box))
        return Belief(self.model.init(self.image, box, self.seed), memory)

    def follow(self, belief: Belief, expected: Box, absence: float = 0.0) -> Sighting:
        """Let the model go on from where it is. `absence` is the frames since it saw the target."""
        return self._judged(belief, belief, expected, absence)

    def look_at(self, belief: Belief, box: Box, absence: float = 0.0) -> Sighting:
        """Look around `box`, which the target is not blamed for having jumped to."""
        moved = Belief(self.model.move(belief.learned, box), belief.memory._replace(boxes=(box,)))
        return self._judged(belief, moved, box, absence)

    def examine(self, belief: Belief, places: Iterable[Box], absence: float = 0.0) -> Sighting:
        """Look at each place, and then more closely at the best: its box may be some way off."""
        best = max((self.look_at(belief, box, absence) for box in places), key=merit)
        for _ in range(_CLOSER_LOOKS):
            if not _PROMISING <= best.recognition < _SETTLED:
                break
            closer = self.look_at(belief, best.box, absence)
            progress = closer.observation.match - best.observation.match
            best = max(best, closer, key=merit)
            if progress < _PROGRESS:
                break
        return best

    def _judged(self, belief: Belief, start: Belief, expected: Box, absence: float) -> Sighting:
        learned, seen = self.model.step(start.learned, self.image)
        look = grey_patch(self.image, seen.box, LOOK_SHAPE) if seen.look is None else seen.look
        indicators = confidence.assess(start.memory, expected, seen, look)
        in_view = min(share_inside(seen.box, self.image.shape) / _IN_VIEW, 1.0) ** 2
        sure = known = confidence.combine(indicators)
        if seen.chance is not None:
            growth = math.log(seen.box.size / belief.box.size)
            known = confidence.recognise(belief.memory, seen.match, seen.chance, growth, absence)
            if absence:
                known *= belief.memory.tint.worth(tint_in(self.image, seen.box))
        after = Belief(learned, start.memory)
        return Sighting(after, seen, look, indicators, sure * in_view, known * in_view)


def merit(sighting: Sighting) -> tuple[float, float]:
    """Return what ranks the sightings of one belief."""
    return sighting.recognition, sighting.observation.match
