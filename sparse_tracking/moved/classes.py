"""Released classes whose arguments or members have been renamed."""

from collections.abc import Callable, Iterable
from typing import Any

from sparse_tracking.api import configuration, pipeline
from sparse_tracking.detection.detector import DetectorSettings
from sparse_tracking.detection.messages import ObjectDetector
from sparse_tracking.sources.frame import Source
from sparse_tracking.tracks.multi.manager import TrackManager
from sparse_tracking.tracks.multi.settings import ManagerSettings
from sparse_tracking.tracks.single.tracker import Tracker


class Pipeline(pipeline.Pipeline):
    """`api.pipeline.Pipeline` with `keeper` and `finder`."""

    def __init__(
        self,
        make_tracker: Callable[[], Tracker],
        box: Iterable[float] | None = None,
        keeper: ManagerSettings = ManagerSettings(),  # noqa: B008
        detector: DetectorSettings | None = DetectorSettings(),  # noqa: B008
        *,
        finder: ObjectDetector | None = None,
        **options: Any,
    ) -> None:
        super().__init__(make_tracker, box, keeper, detector, network=finder, **options)

    @property
    def keeper(self) -> TrackManager:
        """The track manager."""
        return self.manager


class Configuration(configuration.Configuration):
    """`api.configuration.Configuration` with `open_finder`, and pipelines that have a `keeper`."""

    def open_finder(self, source: Source) -> ObjectDetector | None:
        """Return the network or the recorded detections for `source`."""
        return self.open_network(source)

    def pipeline(  # type: ignore[override]
        self,
        make_tracker: Callable[[], Tracker],
        box: Iterable[float] | None,
        finder: ObjectDetector | None,
    ) -> Pipeline:
        """Return a new pipeline."""
        options = {"every": self.plan.every, "delay": self.plan.delay, "view": self.view}
        return Pipeline(make_tracker, box, self.keeper, self.detector, finder=finder, **options)
