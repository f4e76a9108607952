"""As much of tf2_ros as the locator uses, for where ROS has none.

Without tf2_msgs too, `/tf` and `/tf_static` carry single `TransformStamped` messages.
"""

from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.time import Time
from scipy.spatial.transform import Rotation

from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes.following import Quality
from sparse_tracking.world.geometry.frames import TransformTree
from sparse_tracking.world.geometry.road import GeometryError as TransformException

__all__ = ["Buffer", "TransformException", "TransformListener"]


class Buffer:
    def __init__(self):
        self.tree, self.newest, self.parents = TransformTree(), 0, {}

    def add(self, message, static=False):
        self.tree.add(message, static=static)
        self.parents[message.child_frame_id] = message.header.frame_id
        if not static:
            self.newest = stamp_of(message.header)

    def all_frames_as_yaml(self):
        return "".join(f"{child}: \n  parent: '{up}'\n" for child, up in self.parents.items())

    def lookup_transform(self, target, source, time):
        stamp = time.nanoseconds or self.newest
        pose, found = self.tree.lookup(target, source, stamp), TransformStamped()
        found.header.stamp = Time(nanoseconds=stamp).to_msg()
        x, y, z = pose[:3, 3].tolist()
        found.transform.translation = Vector3(x=x, y=y, z=z)
        x, y, z, w = Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()
        found.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
        return found


class TransformListener:
    def __init__(self, buffer, node):
        self.node, latched = node, Quality(True, True).profile(100)
        self.subscriptions = [
            node.create_subscription(TransformStamped, "/tf", buffer.add, 100),
            node.create_subscription(
                TransformStamped, "/tf_static", lambda message: buffer.add(message, True), latched
            ),
        ]

    def unregister(self):
        for subscription in self.subscriptions:
            self.node.destroy_subscription(subscription)
