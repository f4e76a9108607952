"""Sparse tracking for thermal and visible cameras.

The names in `__all__` are the library's public surface. Other modules may change.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# The generated `msg` and `srv` packages live in the install space, beside or away from this file.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.3.0"

if TYPE_CHECKING:
    from sparse_tracking.api.detections import Detections
    from sparse_tracking.api.fusion_tracker import FusionTracker
    from sparse_tracking.api.multi_tracker import MultiTracker
    from sparse_tracking.api.tracks import Track
    from sparse_tracking.errors import InputError
    from sparse_tracking.imaging.boxes import Box
    from sparse_tracking.io.outputs.annotator import Annotator
    from sparse_tracking.io.sources.frame import Frame
    from sparse_tracking.io.sources.opening import open_source
    from sparse_tracking.sparse.solvers.trivial import sparse_code
    from sparse_tracking.tracking.result import TrackResult, TrackState
    from sparse_tracking.tracking.single.tracker import Tracker
    from sparse_tracking.world.counting.counter import Event, TrafficCounter
    from sparse_tracking.world.objects.results import Position, WorldObject
    from sparse_tracking.world.objects.scans import Scan

__all__ = [
    "Annotator",
    "Box",
    "Detections",
    "Event",
    "Frame",
    "FusionTracker",
    "InputError",
    "MultiTracker",
    "Position",
    "Scan",
    "Track",
    "TrackResult",
    "TrackState",
    "Tracker",
    "TrafficCounter",
    "WorldObject",
    "open_source",
    "sparse_code",
]

# Loaded on first use, so that a node which only reads our messages needs neither JAX nor OpenCV.
_HOMES = {
    "Annotator": "io.outputs.annotator",
    "Box": "imaging.boxes",
    "Detections": "api.detections",
    "Event": "world.counting.counter",
    "Frame": "io.sources.frame",
    "FusionTracker": "api.fusion_tracker",
    "InputError": "errors",
    "MultiTracker": "api.multi_tracker",
    "Position": "world.objects.results",
    "Scan": "world.objects.scans",
    "Track": "api.tracks",
    "TrackResult": "tracking.result",
    "TrackState": "tracking.result",
    "Tracker": "tracking.single.tracker",
    "TrafficCounter": "world.counting.counter",
    "WorldObject": "world.objects.results",
    "open_source": "io.sources.opening",
    "sparse_code": "sparse.solvers.trivial",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
