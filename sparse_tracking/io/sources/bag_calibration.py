"""What a bag says of its camera: `camera_info`, `/tf` and `/tf_static`."""

import functools
import types
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.bag import TF_TYPES, BagSource
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.frames import TransformTree
from sparse_tracking.world.geometry.rig import Rig

_FIELDS = ("width", "height", "distortion_model", "binning_x", "binning_y", "roi")


class BagRig(Rig):
    """The camera of a bag's image topic. Each part is read when it is first needed."""

    def __init__(self, bag: BagSource) -> None:
        self.frame_id, self._bag = bag.frame_id, bag

    @functools.cached_property
    def info(self) -> Any:
        """The `CameraInfo`, with the field names of ROS 2; None if there is none."""
        return _camera_info_in(self._bag)

    @functools.cached_property
    def transforms(self) -> TransformTree:
        """All of the bag's."""
        bag, tree = self._bag, TransformTree()
        for channel in (channel for channel in bag.channels if channel.kind in TF_TYPES):
            for _, message in bag.messages(channel):
                if message is None:
                    bag.warn(f"skipped malformed messages on {channel.topic}")
                for transform in message.transforms if message else ():
                    tree.add(transform, static=channel.topic.endswith("tf_static"))
        return tree

    def camera(self, *, rectified: bool = False) -> Camera | None:
        """Return the calibration. image_proc calls its undistorted images `image_rect`."""
        rectified = rectified or "image_rect" in self._bag.topic
        try:
            return Camera.from_info(self.info, rectified=rectified) if self.info else None
        except InputError as error:
            self._bag.warn(f"ignored its camera_info: {error}")
            return None


def _camera_info_in(bag: BagSource) -> Any:
    """Return the first calibration beside the image topic, or else the only one in its frame."""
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
