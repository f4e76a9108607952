"""Everything that decides what an offline run does with its frames."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from sparse_tracking.detection.detector import DetectorSettings
from sparse_tracking.detection.messages import Finder
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.detection.plan import Plan
from sparse_tracking.imaging.view import ViewSettings
from sparse_tracking.recognition.gallery import Gallery
from sparse_tracking.settings import override
from sparse_tracking.sources.frame import Source
from sparse_tracking.tracks.keeper import KeeperSettings
from sparse_tracking.tracks.pipeline import Pipeline
from sparse_tracking.tracks.settings import TrackerSettings, resolve
from sparse_tracking.tracks.tracker import Tracker


@dataclasses.dataclass(frozen=True)
class Configuration:
    """The settings of every part, a gallery file, and what detects when."""

    tracker: TrackerSettings
    keeper: KeeperSettings
    detector: DetectorSettings
    gallery: Path | None = None
    net: NetworkSettings = dataclasses.field(default_factory=NetworkSettings)
    plan: Plan = dataclasses.field(default_factory=Plan)
    view: ViewSettings = dataclasses.field(default_factory=ViewSettings)

    @classmethod
    def of(
        cls,
        changes: Mapping[str, object],
        gallery: Path | None = None,
        plan: Plan | None = None,
        view: ViewSettings | None = None,
    ) -> "Configuration":
        """Apply `changes`: the tracker's by their own names, `keeper.*`, `detector.*`, `net.*`."""
        groups: dict[str, dict[str, object]] = {"keeper.": {}, "detector.": {}, "net.": {}, "": {}}
        for name, value in changes.items():
            prefix = next(prefix for prefix in groups if name.startswith(prefix))
            groups[prefix][name.removeprefix(prefix)] = value
        plan = plan or Plan()
        keeper = KeeperSettings(history=max(KeeperSettings.history, plan.delay))
        return cls(
            resolve(groups[""]),
            override(keeper, groups["keeper."], "keeper."),
            override(DetectorSettings(), groups["detector."], "detector."),
            gallery,
            override(NetworkSettings(), groups["net."], "net."),
            plan,
            view or ViewSettings(),
        )

    def load_gallery(self) -> Gallery | None:
        """Read the gallery, if there is one."""
        return None if self.gallery is None else Gallery.load(self.gallery)

    def open_finder(self, source: Source) -> Finder | None:
        """Return the network or the recorded detections for `source`, if there are any."""
        return self.plan.open(source, self.net, self.view)

    def pipeline(
        self,
        make_tracker: Callable[[], Tracker],
        box: Iterable[float] | None,
        finder: Finder | None,
    ) -> Pipeline:
        """Return a new pipeline. Its arguments are `Pipeline`'s."""
        return Pipeline(
            make_tracker,
            box,
            self.keeper,
            self.detector,
            finder=finder,
            every=self.plan.every,
            delay=self.plan.delay,
            view=self.view,
        )
