"""One unit of an evaluation: a tracker and a seed on one source."""

import dataclasses
from pathlib import Path
from typing import Any

from sparse_tracking.api.settings import RunSettings
from sparse_tracking.detection.messages import ObjectDetector
from sparse_tracking.detection.plan import Plan
from sparse_tracking.imaging.view import ViewSettings
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.io.sources.readings import Readings
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.truth.matching import TruthFile, TruthOptions

NETWORK = "the network"
"""`Job.tracker` of the job that only runs the network, for the others to share."""


@dataclasses.dataclass(frozen=True)
class Footage:
    """A source and its ground truth, as another process can open them.

    Attributes:
        name: What the results call it.
        truth: Without it, tracks and losses are reported, but no scores.
        box: The target in the first frame. By default the truth's first box; with neither,
            or with a truth of many targets, every target that is detected.
        in_metres: Whether the truth is of positions, and not of boxes.
        more_topics: With such a truth, a bag's further cameras.
        range_topics: Likewise, its range sensors.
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
    in_metres: bool = False
    more_topics: tuple[str, ...] = ()
    range_topics: tuple[str, ...] = ()

    def open(self) -> Source:
        """Open the source, or its first camera."""
        return dataclasses.replace(self, more_topics=()).readings().cameras[0]

    def readings(self) -> Readings:
        """Open it with all of its sensors."""
        topics = list(filter(None, (self.topic, *self.more_topics)))
        sensors: dict[str, Any] = {"topics": topics, "range_topics": self.range_topics}
        opened = open_source(self.path, None, self.start, self.end, rate=self.rate, **sensors)
        return opened if isinstance(opened, Readings) else Readings([opened])

    def read_truth(self, source: Source) -> TruthFile | None:
        """Read the truth, if there is one of boxes."""
        if self.truth is None or self.in_metres:
            return None
        return TruthFile(self.truth, source, self.truth_options)

    def is_crowd(self, truth: TruthFile | None, recognising: bool) -> bool:
        """Say whether every target is followed, rather than one from its first box.

        Args:
            truth: What `read_truth` gave.
            recognising: Whether a network or recorded detections find the targets.
        """
        if not self.in_metres and (self.box or self.truth_options.target is not None):
            return False
        return truth is None or truth.several or (truth.identified and recognising)


@dataclasses.dataclass(frozen=True)
class Job:
    """All that a run's result depends on, besides the files' content and the code.

    Attributes:
        tracker: A model's or a peer's name.
        detector: Whether the detector helps a model to find its one target again.
        weights: The folder of NanoTrack's weights.
        pictures: Whether to make the report's pictures.
        recorded: Whether `tracker` names a topic or a file of tracks, which are scored as they are.
        geometry: For a truth in metres, what is said of the camera, as `MultiTracker`'s keywords.
        others: By topic, a job with the choices for each further camera that has its own.
        label: What the results call it, where that is not `tracker`.
        shared: The result of `network_job`, which follows from the rest and so names no run.
    """

    footage: Footage
    tracker: str
    seed: int
    settings: RunSettings
    plan: Plan
    view: ViewSettings
    gallery: Path | None = None
    detector: bool = False
    weights: Path | None = None
    pictures: bool = False
    recorded: bool = False
    geometry: tuple[tuple[str, Any], ...] = ()
    others: tuple[tuple[str, "Job"], ...] = ()
    label: str = ""
    shared: Json | None = dataclasses.field(default=None, compare=False, repr=False)

    @property
    def recognising(self) -> bool:
        """Whether a network or recorded detections find the targets."""
        return bool(self.plan.network or self.plan.detections or self.recorded)

    def for_camera(self, topic: str) -> "Job":
        """Return the job that has the choices for one of its cameras."""
        return dict(self.others).get(topic.strip("/"), self)

    def open_network(self, source: Source) -> ObjectDetector | None:
        """Return the network or the recorded detections, if there are any."""
        return self.plan.open(source, self.settings.net, self.view)

    def network_job(self) -> "Job":
        """Return the job that runs this one's network. Trackers that differ share it."""
        settings = dataclasses.replace(RunSettings.of({}), net=self.settings.net)
        plan = dataclasses.replace(self.plan, delay=0)
        # The footage's truth says on which frame the schedule begins.
        return Job(self.footage, NETWORK, 0, settings, plan, self.view)
