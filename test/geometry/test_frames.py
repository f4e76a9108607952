"""Finding the world and the road in a robot's TF, and poses across its gaps."""

import itertools

import numpy as np
import pytest
import robot
from robot import START
from street import CAMERA, STEP

from sparse_tracking import open_source
from sparse_tracking.world.geometry.frames import world_and_base
from sparse_tracking.world.geometry.poses import Poses
from sparse_tracking.world.geometry.road import GeometryError


@pytest.mark.parametrize(
    ("chains", "expected"),
    [
        ("earth map odom base_link lens", ("odom", "base_link")),
        ("earth map lens", ("map", "")),
        ("map a/odom a/base_link lens, map odom base_footprint", ("a/odom", "a/base_link")),
        ("odom base_link lens, base_link base_footprint", ("odom", "base_footprint")),
        ("map lens, map base_link", ("map", "")),
        ("base_link mast lens", ("base_link", "base_link")),
        ("camera_link lens", ("", "")),
    ],
)
def test_the_world_and_the_road_are_on_the_cameras_own_chain(chains, expected):
    chains = [chain.split() for chain in chains.split(",")]
    parents = {child: up for chain in chains for up, child in itertools.pairwise(chain)}
    assert world_and_base(parents, "lens") == expected


def test_another_robots_transforms_change_nothing(tmp_path):
    other = [
        ("/b/tf", t, robot.link(t, "odom", "base_link", np.eye(4)))
        for t in (START + 1, START + STEP - 1, START + STEP + 1)
    ]
    bag = robot.write_bag(tmp_path / "bag", [*robot.drive_messages(tf="/a", frames=3), *other])
    assert [frame.pose[0, 3] for frame in open_source(bag)] == pytest.approx([0, 0.5, 1])


def test_every_camera_info_is_followed(tmp_path):
    messages = [m for m in robot.drive_messages(frames=4) if "camera_info" not in m[0]]
    for index, zoom in enumerate((0, 1, 1, 2)):
        stamp = START + index * STEP
        messages.append(
            ("/front/camera_info", stamp, robot.info(stamp, "front", zoom * CAMERA.matrix))
        )
    frames = open_source(robot.write_bag(tmp_path / "bag", messages))
    assert [frame.camera.focal_length for frame in frames] == [400, 400, 400, 800]


@pytest.mark.parametrize(
    ("seconds", "x", "fault"),
    [(0.3, 11.5, ""), (4, 20, "have a gap"), (0.1, 0, "jump"), (4, 10, "")],
)
def test_no_pose_is_made_up_across_a_gap_or_a_restart(seconds, x, fault):
    poses = Poses("the odometry", may_rest=True)
    for time, place in ((0, 9.5), (0.1, 10), (0.1 + seconds, x)):
        poses.add(round(time * 1e9), (place, 0, 0, 0, 0, 0, 1))
    between = round((0.1 + seconds / 2) * 1e9)
    if fault:
        with pytest.raises(GeometryError, match=fault):
            poses.at(between)
    else:
        assert poses.at(between)[0, 3] == pytest.approx((10 + x) / 2)
