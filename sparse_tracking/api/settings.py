"""The settings of all the parts of a run, by the names that users know."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from sparse_tracking.detection.detector import DetectorSettings
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.errors import InputError
from sparse_tracking.settings import override
from sparse_tracking.tracking.multi.settings import ManagerSettings
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.settings import TrackerSettings, resolve
from sparse_tracking.tracking.single.tracker import Tracker


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunSettings:
    """Those of the visual trackers, the track manager, the detector and the network."""

    tracker: TrackerSettings
    keeper: ManagerSettings
    detector: DetectorSettings
    net: NetworkSettings

    @classmethod
    def of(cls, changes: Mapping[str, object], delay: int = 0) -> "RunSettings":
        """Apply `changes`: the tracker's by their own names, `keeper.*`, `detector.*`, `net.*`.

        By default enough frames are kept for detections that come `delay` frames late.
        """
        if not isinstance(changes, Mapping) or not all(isinstance(name, str) for name in changes):
            raise InputError(
                f"settings map names to values, as {{'net.threads': 2}}; got {changes!r}"
            )
        rest, groups = dict(changes), {}
        for group, defaults in (
            ("keeper", ManagerSettings(history=max(ManagerSettings.history, delay))),
            ("detector", DetectorSettings()),
            ("net", NetworkSettings()),
        ):
            for name in rest.keys() & {field.name for field in dataclasses.fields(defaults)}:
                raise InputError(f"there is no setting {name!r}; did you mean '{group}.{name}'?")
            prefix = f"{group}."
            own = {n.removeprefix(prefix): rest.pop(n) for n in changes if n.startswith(prefix)}
            groups[group] = override(defaults, own, prefix)
        return cls(tracker=resolve(rest), **groups)  # type: ignore[arg-type]


def tracker_factory(
    model: str,
    seed: int,
    gallery: str | os.PathLike[str] | None,
    settings: TrackerSettings,
    kind: Callable[..., Tracker] = Tracker,
) -> Callable[[], Tracker]:
    """Return what makes each track's visual tracker. The gallery is read once for all."""
    loaded = Gallery.load(Path(gallery).expanduser()) if gallery else None
    return functools.partial(kind, model, seed, gallery=loaded, settings=settings)
