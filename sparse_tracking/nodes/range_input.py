"""A node's subscription to a lidar or a depth camera."""

import collections
from collections.abc import Iterator
from typing import Any, NamedTuple

from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources import clouds
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes.following import Follower
from sparse_tracking.nodes.managed import ManagedNode
from sparse_tracking.nodes.transport import camera_info_beside
from sparse_tracking.world.geometry.camera import Camera, is_rectified
from sparse_tracking.world.objects.scans import Scan

_DEPTH = 20


class Received(NamedTuple):
    """A scan with no mount yet, and the frame that it is in."""

    scan: Scan
    frame_id: str


class RangeInput:
    """Keeps a range topic's messages until a frame asks for them. Its publisher gives their type.

    Attributes:
        name: The topic's, after remapping.
        stamp: That of the newest message.
        trouble: Why that was of no use; empty if it was.
    """

    def __init__(self, node: ManagedNode, topic: str) -> None:
        self._node, self.name = node, str(node.resolve_topic_name(topic))
        self.stamp, self.trouble = 0, f"no scan has come on {self.name}"
        self._followers: list[Follower] = []
        self._messages = collections.deque[Any](maxlen=_DEPTH)
        self._info: Any = None
        self._camera: Camera | None = None

    def refresh(self) -> None:
        """Subscribe once there is a publisher, and follow its quality of service."""
        for follower in self._followers:
            follower.refresh()
        if self._followers or not (found := self._node.get_publishers_info_by_topic(self.name)):
            return
        try:
            clouds.check_range_type(self.name, kind := found[0].topic_type)
        except InputError as error:
            self._refuse(error)
            return
        message = PointCloud2 if kind == clouds.CLOUD else Image
        self._followers = [Follower(self._node, message, self.name, self._receive, _DEPTH)]
        if kind == clouds.DEPTH:
            beside = camera_info_beside(self.name)
            info = Follower(self._node, CameraInfo, beside, self._calibrate, 1, backlog=True)
            self._followers.append(info)

    def close(self) -> None:
        """Unsubscribe."""
        while self._followers:
            self._followers.pop().close()

    def scans(self) -> Iterator[Received]:
        """Yield those that have come."""
        while self._messages:
            message = self._messages.popleft()
            try:
                if isinstance(message, PointCloud2):
                    scan = clouds.scan_of_cloud(message, self.name)
                else:
                    scan = clouds.scan_of_depth(message, self.name, self._camera)
                self.trouble = ""
                yield Received(scan, message.header.frame_id)
            except InputError as error:
                self._refuse(error)

    def _receive(self, message: Any, _: int | None) -> None:
        self.stamp = stamp_of(message.header)
        self._messages.append(message)

    def _calibrate(self, info: Any, _: int | None) -> None:
        info.header.stamp = self._info.header.stamp if self._info else info.header.stamp
        try:
            if info != self._info:  # A new camera's rays take a while to work out.
                self._camera = Camera.from_info(info, rectified=is_rectified(self.name))
        except InputError as error:
            self._refuse(error)
        self._info = info

    def _refuse(self, error: InputError) -> None:
        self.trouble = f"left out a scan of {self.name}: {error}"
        self._node.warnings.warn(self.name, self.trouble)
