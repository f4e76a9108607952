"""Everything that can be set on a `Tracker`."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sparse_tracking.errors import InputError
from sparse_tracking.runtime import DEVICES
from sparse_tracking.settings import Settings, override, setting
from sparse_tracking.sparse.models.registry import MODEL_NAMES, find_model
from sparse_tracking.tracking.recognition.recogniser import RecognitionSettings
from sparse_tracking.tracking.single.confidence import ConfidenceSettings


@dataclasses.dataclass(frozen=True, kw_only=True)
class _SharedSettings(Settings):
    device: str = setting("cpu", "Where the models run. The GPU path is untested.", choices=DEVICES)
    preset: str = setting(
        "default",
        "`paper` starts a paper's model from its published values; other settings still apply.",
        choices=("default", "paper"),
    )
    confidence: ConfidenceSettings = dataclasses.field(default_factory=ConfidenceSettings)
    recognition: RecognitionSettings = dataclasses.field(default_factory=RecognitionSettings)


if TYPE_CHECKING:
    TrackerSettings = _SharedSettings
else:
    # One more group for each model, under the model's name.
    TrackerSettings = dataclasses.make_dataclass(
        "TrackerSettings",
        [
            (name, Settings, dataclasses.field(default_factory=find_model(name).SETTINGS))
            for name in MODEL_NAMES
        ],
        bases=(_SharedSettings,),
        frozen=True,
        kw_only=True,
    )
    TrackerSettings.__module__ = __name__


def resolve(changes: Mapping[str, object] | TrackerSettings | None = None) -> TrackerSettings:
    """Return the settings that `changes` ask for: the preset's first, then the other entries."""
    if isinstance(changes, TrackerSettings):
        return changes
    if not isinstance(changes, Mapping | None):
        raise InputError(f"settings map names to values, as {{'device': 'cpu'}}; got {changes!r}")
    changes = changes or {}
    published: dict[str, Any] = {}
    if changes.get("preset") == "paper":
        published = {name: paper for name in MODEL_NAMES if (paper := find_model(name).PAPER)}
    return override(TrackerSettings(**published), changes)
