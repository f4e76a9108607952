"""Running the model on one frame, and scoring what it finds."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from sparse_tracking.imaging.boxes import Box, share_inside
from sparse_tracking.imaging.images import Image, grey_patch
from sparse_tracking.sparse.models.protocol import LOOK_SHAPE, Model
from sparse_tracking.tracking.single import confidence
from sparse_tracking.tracking.single.colour import describe_colour
from sparse_tracking.tracking.single.state import Measurement, TargetMemory

LONG_ABSENCE = 60  # Frames of absence from which the most change is allowed for. Tuned on SOT.
_IN_VIEW = 0.5  # Confidence falls with less of the box in the image. Tuned on SOT.
_REFINABLE = (0.35, 0.95)  # A candidate that scores in this range is measured again. Tuned on SOT.
_REFINEMENTS = 2  # The most times that it is. Chosen: each halves the error in its size.
_PROGRESS = 0.02  # The gain in match that is worth another refinement. Tuned on SOT.


class Step(NamedTuple):
    """A model and the frame that it measures in, `ticks` frame periods after the last."""

    model: Model
    image: Image
    seed: int
    limits: confidence.ConfidenceSettings
    ticks: int = 1

    def learn(self, box: Box) -> TargetMemory:
        """Learn the target in `box` from this frame alone."""
        patch, colour = grey_patch(self.image, box, LOOK_SHAPE), describe_colour(self.image, box)
        return TargetMemory(self.model.init(self.image, box, self.seed), (box,), patch, colour)

    def measure(
        self,
        appearance: TargetMemory,
        expected: Box,
        absence: float = 0.0,
        *,
        jump: bool = False,
        like: TargetMemory | None = None,
    ) -> Measurement:
        """Take one step of the model.

        Args:
            appearance: What is searched for.
            expected: Where the target is predicted to be.
            absence: Frames since `appearance` saw it.
            jump: Search around `expected`, with no loss of confidence for the jump there.
                Without it, the model goes on from where it is.
            like: A later state of the target, whose rotation a jump takes.
        """
        start, model_state = appearance, appearance.model_state
        if jump:
            start = appearance._replace(boxes=(expected,))
            model_state = self.model.move(model_state, expected, like and like.model_state)
        model_state, seen = self.model.step(model_state, self.image)
        patch = grey_patch(self.image, seen.box, LOOK_SHAPE) if seen.look is None else seen.look
        indicators = confidence.assess(start, expected, seen, patch)
        in_view = min(share_inside(seen.box, self.image.shape) / _IN_VIEW, 1.0) ** 2
        weight = in_view * confidence.persistence(appearance, patch)
        sure = score = confidence.combine(indicators)
        if seen.chance is not None:
            growth = math.log(seen.box.size / appearance.box.size)
            score = confidence.reid_score(appearance, seen.match, seen.chance, growth, absence)
            if absence:
                score *= appearance.colour.similarity(describe_colour(self.image, seen.box))
        after = start._replace(model_state=model_state)
        return Measurement(after, seen, patch, indicators, sure * weight, score * weight)

    def search(
        self, appearance: TargetMemory, places: Iterable[Box], absence: float = 0.0
    ) -> Measurement:
        """Measure at each place, and then refine the best, whose box may be some way off."""
        best = max((self.measure(appearance, box, absence, jump=True) for box in places), key=_rank)
        for _ in range(_REFINEMENTS):
            if not _REFINABLE[0] <= best.reid_score < _REFINABLE[1]:
                break
            closer = self.measure(appearance, best.box, absence, jump=True)
            progress = closer.observation.match - best.observation.match
            best = max(best, closer, key=_rank)
            if progress < _PROGRESS:
                break
        return best


def _rank(measurement: Measurement) -> tuple[float, float]:
    return measurement.reid_score, measurement.observation.match
