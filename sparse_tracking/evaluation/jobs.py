"""One unit of an evaluation: a tracker and a seed on one source."""

import dataclasses
from pathlib import Path

from sparse_tracking.evaluation.configuration import Configuration
from sparse_tracking.sources.frame import Source
from sparse_tracking.sources.opening import open_source
from sparse_tracking.truth.matching import TruthOptions


@dataclasses.dataclass(frozen=True)
class Footage:
    """A source and its ground truth, as another process can open them.

    Attributes:
        name: What the results call it.
        truth: Without it, tracks and losses are reported, but no scores.
        box: The target in the first frame. By default the truth's first box; with neither,
            every target that is detected.
    """

    name: str
    path: Path
    topic: str | None = None
    start: float | None = None
    end: float | None = None
    rate: float | None = None
    truth: Path | None = None
    truth_options: TruthOptions = dataclasses.field(default_factory=TruthOptions)
    box: tuple[float, ...] | None = None

    def open(self) -> Source:
        """Open the source."""
        return open_source(self.path, self.topic, self.start, self.end, rate=self.rate)


@dataclasses.dataclass(frozen=True)
class Job:
    """All that a run's result depends on, besides the files' content and the code.

    Attributes:
        tracker: A model's or a peer's name.
        detector: Whether the detector helps a model to find its one target again.
        weights: The folder of NanoTrack's weights.
        pictures: Whether to make the report's pictures.
    """

    footage: Footage
    tracker: str
    seed: int
    configuration: Configuration
    detector: bool = False
    weights: Path | None = None
    pictures: bool = False
