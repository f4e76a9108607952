"""The settings that a network's file states for itself, as `train` writes them."""

import dataclasses
from collections.abc import Mapping, Sequence

from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.errors import InputError
from sparse_tracking.settings import override

_STATED = ("labels", "polarity", "size", "threshold", "layout", "channels", "levels")
_PREFIX = "net."


def to_metadata(names: Sequence[str], settings: NetworkSettings) -> dict[str, str]:
    """Return ONNX metadata. The names are in the form that Ultralytics' exports have."""
    stated = {_PREFIX + name: str(getattr(settings, name)) for name in _STATED}
    return {"names": str(dict(enumerate(names))), **stated}


def from_metadata(metadata: Mapping[str, str]) -> NetworkSettings:
    """Return what a file states, and the defaults for all else."""
    stated = {name: metadata[_PREFIX + name] for name in _STATED if _PREFIX + name in metadata}
    try:
        return override(NetworkSettings(), stated, _PREFIX)
    except InputError as error:
        raise InputError(f"in its metadata, {error}") from error


def completed(settings: NetworkSettings, stated: NetworkSettings) -> NetworkSettings:
    """Return `settings`, with what is `stated` for those that are at their defaults.

    The polarity stays `auto`, since a stated one holds for grey frames alone.
    """
    unset = {name for name in _STATED if getattr(settings, name) == getattr(NetworkSettings, name)}
    unset -= {"polarity", "labels"} if settings.names else {"polarity"}
    return dataclasses.replace(settings, **{name: getattr(stated, name) for name in unset})
