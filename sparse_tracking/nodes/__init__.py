"""Thin ROS 2 adapters: the only place that imports rclpy.

The names in `__all__` are public: add them to an executor of your own. Other modules may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparse_tracking.nodes.counter import CounterNode
    from sparse_tracking.nodes.detector import DetectorNode
    from sparse_tracking.nodes.locator import LocatorNode
    from sparse_tracking.nodes.player import PlayerNode
    from sparse_tracking.nodes.tracker import TrackerNode
    from sparse_tracking.nodes.vision_bridge import VisionBridgeNode

__all__ = [
    "CounterNode",
    "DetectorNode",
    "LocatorNode",
    "PlayerNode",
    "TrackerNode",
    "VisionBridgeNode",
]

# Loaded on first use: the detector needs no JAX, and a launch file needs not even NumPy.
_HOMES = {
    "CounterNode": "counter",
    "DetectorNode": "detector",
    "LocatorNode": "locator",
    "PlayerNode": "player",
    "TrackerNode": "tracker",
    "VisionBridgeNode": "vision_bridge",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
