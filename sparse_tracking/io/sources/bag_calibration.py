"""What a bag says of its camera: `camera_info`, `/tf` and `/tf_static`."""

import types
from collections.abc import Iterator
from typing import Any

from sparse_tracking.io.sources.bag import TF_TYPES, BagSource

_FIELDS = ("width", "height", "distortion_model", "binning_x", "binning_y", "roi")


def camera_info_in(bag: BagSource) -> Any:
    """Return the first calibration of the bag's image topic, with the field names of ROS 2.

    That is the one beside the topic, or else the only one in the images' frame; None without.
    """
    firsts = {
        channel.topic: next((info for _, info in bag.messages(channel) if info is not None), None)
        for channel in bag.channels
        if channel.kind == "sensor_msgs/msg/CameraInfo"
    }
    # Above the image's own name, which a transport's may follow.
    folders = bag.topic.split("/")
    beside = ("/".join([*folders[:-up], "camera_info"]) for up in (1, 2))
    found = [firsts[topic] for topic in beside if firsts.get(topic)][:1]
    found = found or [i for i in firsts.values() if i and i.header.frame_id == bag.frame_id]
    if len(found) != 1:
        return None
    info = found[0]
    matrices = {
        name: getattr(info, name if hasattr(info, name) else name.upper()) for name in "dkrp"
    }
    return types.SimpleNamespace(**matrices, **{name: getattr(info, name) for name in _FIELDS})


def transforms_in(bag: BagSource) -> Iterator[tuple[Any, bool]]:
    """Yield each `TransformStamped`, and whether it is static."""
    for channel in bag.channels:
        if channel.kind in TF_TYPES:
            for _, message in bag.messages(channel):
                if message is None:
                    bag.warn(f"skipped malformed messages on {channel.topic}")
                    continue
                static = channel.topic.endswith("tf_static")
                yield from ((transform, static) for transform in message.transforms)
