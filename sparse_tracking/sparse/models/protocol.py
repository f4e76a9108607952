"""What a tracking model is."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image

LOOK_SHAPE = (32, 32)


class StaticTemplates(NamedTuple):
    """A gallery's pictures, for a model that recognises while it tracks.

    Attributes:
        crops: `(count, rows, columns)` grey pictures, each of one whole box.
        classes: `(count,)` class numbers from 0.
    """

    crops: Floats
    classes: NDArray[np.int32]


class Observation(NamedTuple):
    """What a model found in one frame. Every number is finite, whatever the frame held.

    Attributes:
        box: Where the target is most likely to be.
        corners: `(4, 2)` corners of the warped box, clockwise from the top left.
        match: 0..1, how well the appearance model explains that place; 0 on a flat frame.
        occluded_share: 0..1, the share of the target that the templates do not explain.
        class_scores: `(classes,)` shares of the static templates' coefficients, where the
            model codes over a gallery.
        look: The standardised grey picture in the box, of `LOOK_SHAPE`, where the model has it
            at hand. Otherwise the caller cuts it from the frame.
        chance: The match that things other than the target seldom reach, where that is known.
    """

    box: Box
    corners: NDArray[np.float64]
    match: float
    occluded_share: float
    class_scores: Floats | None = None
    look: Floats | None = None
    chance: float | None = None


class Explanation(NamedTuple):
    """The papers' panel, as grey pictures of one shape and any range, and the numbers behind it.

    Attributes:
        templates: `(count, rows, columns)`.
        patch: The target as it is in this frame.
        reconstruction: The patch as the templates explain it.
        occlusion: 0..1, the pixels that they do not explain.
        coefficients: `(count,)`, of the templates.
        trivial: The positive less the negative trivial coefficient of each pixel or feature.
        particles: `(particles, 4, 2)`, their corners in the frame.
        weights: `(particles,)`, their normalised likelihoods.
    """

    templates: Floats
    patch: Floats
    reconstruction: Floats
    occlusion: Floats
    coefficients: Floats
    trivial: Floats
    particles: NDArray[np.float64]
    weights: Floats


class Model(Protocol):
    """A compiled tracker. It holds no target, so one instance serves every track.

    It is built as `Model(settings, device, static)` and compiles then, once. States are
    immutable values: a caller that does not believe a step keeps the state from before it, and
    then nothing has been learned. Images and boxes have been checked by the caller.
    """

    def init(self, image: Image, box: Box, seed: int) -> Any:
        """Learn the target in `box` and return the first state."""
        ...

    def step(self, state: Any, image: Image) -> tuple[Any, Observation]:
        """Find the target in the next frame and learn from it."""
        ...

    def move(self, state: Any, box: Box, like: Any = None) -> Any:
        """Put the target at rest in `box`, and keep what is known of its appearance.

        It keeps its rotation too, or takes that of the state `like`.
        """
        ...

    def frugal(self) -> "Model":
        """Return it for targets that detections correct, where cheaper steps do as well."""
        ...

    def explain(self, state: Any, image: Image) -> Explanation:
        """Show how `state` explains `image`, the frame that it came from. May be slow."""
        ...
