"""Subscriptions that follow their publishers, and that the nodes of one process share."""

import array
import sys

import pytest
import rclpy
from sensor_msgs.msg import Image

from sparse_tracking.nodes.following import Follower, Quality

CAMERA = """
import array, time, rclpy
from sensor_msgs.msg import Image
rclpy.init()
node = rclpy.create_node("camera")
images = node.create_publisher(Image, "image", 10)
frame = Image(data=array.array("B", bytes(3_000_000)))
while True:
    images.publish(frame)
    time.sleep(0.015)
"""
RECORDER = """
import rclpy
from sensor_msgs.msg import Image
rclpy.init()
node = rclpy.create_node("recorder")
node.create_publisher(Image, "elsewhere", 1)
node.create_subscription(Image, "image", lambda _: None, 1, raw=True)
rclpy.spin(node)
"""
JOINER = """
import random, time, rclpy
from sensor_msgs.msg import Image
from sparse_tracking.nodes.following import Follower
rclpy.init()
node, pauses = rclpy.create_node("joiner"), random.Random(0)

def join():
    got = []
    time.sleep(pauses.uniform(0, 0.03))
    follower = Follower(node, Image, "image", lambda *_: got.append(1), 1, shared=True)
    while len(got) < 2:
        rclpy.spin_once(node)
    return follower

while node.count_subscribers("/image") < 1:
    rclpy.spin_once(node, timeout_sec=0.05)
first = join()
for _ in range(100):
    join().close()
for _ in range(10):
    first.close()
    first = join()
"""


@pytest.fixture
def nodes(graph):
    made = [rclpy.create_node(name, context=graph.node.context) for name in ("first", "second")]
    for node in made:
        graph.executor.add_node(node)
    yield made
    for node in made:
        graph.executor.remove_node(node)
        node.destroy_node()


def follow(node, depth=1, **options):
    seconds = []

    def note(image, _):
        seconds.append(image.header.stamp.sec)

    return Follower(node, Image, "image", note, depth, **options), seconds


def send(graph, publisher, second, *lists):
    graph.wait(publisher.get_subscription_count, "a subscriber", 60)
    image = Image(data=array.array("B", bytes(100_000)))
    image.header.stamp.sec = second
    publisher.publish(image)
    graph.wait(lambda: all(second in one for one in lists), "the image", 60)


def test_nodes_that_join_a_running_camera_do_not_hang(graph):
    for name, code in (("camera", CAMERA), ("recorder", RECORDER), ("joiner", JOINER)):
        last = graph.run(name, [sys.executable, "-c", code])
    graph.wait(lambda: last.poll() == 0, "the last frame", 120)


def test_a_shared_subscription_passes_to_the_node_that_stays(graph, nodes):
    camera = graph.node.create_publisher(Image, "image", 1)
    (first, early), (second, late) = (follow(node, shared=True) for node in nodes)
    send(graph, camera, 1, early, late)
    assert camera.get_subscription_count() == 1
    first.close()
    graph.wait(lambda: list(nodes[1].subscriptions), "the second node to subscribe", 60)
    send(graph, camera, 2, late)
    second.close()
    assert (early, late) == ([1], [1, 2]) and not list(nodes[1].subscriptions)


def test_a_best_effort_camera_that_starts_later_is_followed(graph, nodes):
    follower, seconds = follow(nodes[0])
    camera = graph.node.create_publisher(Image, "image", Quality(False).profile(1))
    graph.wait(lambda: follower.refresh() or not follower.quality.reliable, "the change", 60)
    send(graph, camera, 1, seconds)
    assert len(list(nodes[0].subscriptions)) == 1


def test_a_patient_follower_subscribes_once_it_knows_the_quality(graph, nodes):
    follower, _ = follow(nodes[0], patience=600.0)
    assert not list(nodes[0].subscriptions)
    graph.node.create_publisher(Image, "image", Quality(False).profile(1))
    assert graph.wait(lambda: follower.refresh() or follower.quality, "it", 60) == Quality(False)


def test_a_change_to_latched_brings_what_was_missed_and_nothing_twice(graph, nodes):
    graph.node.create_publisher(Image, "image", 1)
    graph.wait(lambda: nodes[0].count_publishers("/image"), "the idle driver", 60)
    follower, seconds = follow(nodes[0], 10, backlog=True, only_kept=True)
    player = graph.node.create_publisher(Image, "image", Quality(True, True).profile(10))
    send(graph, player, 1, seconds)
    image = Image()
    image.header.stamp.sec = 2
    player.publish(image)
    follower.refresh()
    assert follower.quality.latched
    send(graph, player, 3, seconds)
    assert seconds == [1, 2, 3]
