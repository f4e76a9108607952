"""Everything that decides what a run in one process does with its frames."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from sparse_tracking.api.pipeline import Pipeline
from sparse_tracking.detection.detector import DetectorSettings
from sparse_tracking.detection.messages import ObjectDetector
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.detection.plan import Plan
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.view import ViewSettings
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.settings import override
from sparse_tracking.tracking.multi.frame_buffer import USUAL_PERIOD
from sparse_tracking.tracking.multi.settings import ManagerSettings
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.settings import TrackerSettings, resolve
from sparse_tracking.tracking.single.tracker import Tracker


@dataclasses.dataclass(frozen=True)
class Configuration:
    """The settings of every part, a gallery file, and what detects when."""

    tracker: TrackerSettings
    keeper: ManagerSettings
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
        if not isinstance(changes, Mapping) or not all(isinstance(name, str) for name in changes):
            raise InputError(
                f"settings map names to values, as {{'net.size': 576}}; got {changes!r}"
            )
        groups: dict[str, dict[str, object]] = {"keeper.": {}, "detector.": {}, "net.": {}, "": {}}
        for name, value in changes.items():
            prefix = next(prefix for prefix in groups if name.startswith(prefix))
            groups[prefix][name.removeprefix(prefix)] = value
        for prefix, group in (
            ("keeper.", ManagerSettings),
            ("detector.", DetectorSettings),
            ("net.", NetworkSettings),
        ):
            for name in groups[""].keys() & {field.name for field in dataclasses.fields(group)}:
                raise InputError(f"there is no setting {name!r}; did you mean {prefix + name!r}?")
        plan = plan or Plan()
        keeper = ManagerSettings(history=max(ManagerSettings.history, plan.delay))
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

    def tracker_factory(
        self, model: str, seed: int, kind: Callable[..., Tracker] = Tracker
    ) -> Callable[[], Tracker]:
        """Return what makes each track's tracker, with the model checked and compiled."""
        make = functools.partial(
            kind, model, seed, gallery=self.load_gallery(), settings=self.tracker
        )
        make()
        return make

    def open_network(self, source: Source | None = None) -> ObjectDetector | None:
        """Return the network or the recorded detections for `source`, if there are any."""
        return self.plan.open(source, self.net, self.view)

    def pipeline(
        self,
        make_tracker: Callable[[], Tracker],
        box: Iterable[float] | None,
        network: ObjectDetector | None,
        period: float = USUAL_PERIOD,
    ) -> Pipeline:
        """Return a new pipeline. Its arguments are `Pipeline`'s."""
        return Pipeline(
            make_tracker,
            box,
            self.keeper,
            self.detector,
            network=network,
            every=self.plan.every,
            delay=self.plan.delay,
            view=self.view,
            period=period,
        )
