"""Sparse tracking for thermal and visible cameras.

The names in `__all__` are the library's public surface. Other modules may change.
"""

import importlib
import pkgutil
import sys
from typing import TYPE_CHECKING, Any

from sparse_tracking.moved import Forwarder

# The generated `msg` and `srv` packages live in the install space, beside or away from this file.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.2.0"
sys.meta_path.append(Forwarder())

if TYPE_CHECKING:
    from sparse_tracking.api.detections import Detections
    from sparse_tracking.api.multi_tracker import MultiTracker
    from sparse_tracking.api.tracks import Track
    from sparse_tracking.counting.counter import Event, TrafficCounter
    from sparse_tracking.errors import InputError
    from sparse_tracking.geometry.locator import Position
    from sparse_tracking.imaging.boxes import Box
    from sparse_tracking.outputs.annotator import Annotator
    from sparse_tracking.tracks.result import TrackResult, TrackState
    from sparse_tracking.tracks.single.tracker import Tracker

__all__ = [
    "Annotator",
    "Box",
    "Detections",
    "Event",
    "InputError",
    "MultiTracker",
    "Position",
    "Track",
    "TrackResult",
    "TrackState",
    "Tracker",
    "TrafficCounter",
]

# Loaded on first use, so that a node which only reads our messages needs neither JAX nor OpenCV.
_HOMES = {
    "Annotator": "outputs.annotator",
    "Box": "imaging.boxes",
    "Detections": "api.detections",
    "Event": "counting.counter",
    "InputError": "errors",
    "MultiTracker": "api.multi_tracker",
    "Position": "geometry.locator",
    "Track": "api.tracks",
    "TrackResult": "tracks.result",
    "TrackState": "tracks.result",
    "Tracker": "tracks.single.tracker",
    "TrafficCounter": "counting.counter",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
