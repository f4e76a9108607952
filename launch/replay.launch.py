"""Recorded footage through the live nodes, in its own time. It ends when the footage does.

The arguments of tracking.launch.py apply too. With `thermal_image` and `visible_image`, which name
two topics of a bag, those of two_cameras.launch.py do.
"""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Condition, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.events.process import ProcessExited
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from sparse_tracking.io.sources.addresses import is_address
from sparse_tracking.nodes.transport import (
    camera_info_beside,
    profile_variables,
    tf_remappings,
    without_transport,
)

SHARE = Path(get_package_share_directory("sparse_tracking"))
CAMERAS = ("thermal", "visible")

ARGUMENTS = {
    "source": ("", str, "A bag, video, folder or camera's address; by default the demo's scene."),
    "certificate": ("", str, "A PEM file to trust for https:// and rtsps://."),
    "fps": ("0", float, "Frames a second of pictures, or to correct a video's; 0 for their own."),
    "topic": ("", str, "A bag's image topic, where it has several."),
    "start": ("0", float, "Begin this many seconds after the first frame."),
    "end": ("0", float, "Stop this many seconds after the first frame; 0 for never."),
    "rate": ("1", float, "The speed, where 1 is as recorded and 0 is as fast as possible."),
    "loop": ("false", bool, "Start again at the end."),
    "lossless": ("true", bool, "Wait for the nodes, so that the boxes are those of `track`."),
}


def generate_launch_description() -> LaunchDescription:
    """Return the player, and the nodes of tracking.launch.py."""
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, _, description) in ARGUMENTS.items()
    ]
    tracking, both = (
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(SHARE / "launch" / f"{name}.launch.py")),
            launch_arguments={
                "use_sim_time": "true",
                "transport": "raw",
                "required": "true",
            }.items(),
            condition=Condition(predicate=lambda context, two=two: bool(images(context)) == two),
        )
        for name, two in (("tracking", False), ("two_cameras", True))
    )
    actions = [*declarations, tracking, both, OpaqueFunction(function=player)]
    return LaunchDescription([GroupAction(actions)])


def images(context: LaunchContext) -> dict[str, str]:
    """Return the image topics of two cameras by their namespaces; none for one camera."""
    given = {n: LaunchConfiguration(f"{n}_image", default="").perform(context) for n in CAMERAS}
    if any(given.values()) and not all(given.values()):
        raise ValueError("give both thermal_image:= and visible_image:=, or topic:= for one camera")
    return given if all(given.values()) else {}


def player(context: LaunchContext) -> list[Node]:
    """Return the player."""
    values = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, (_, kind, _) in ARGUMENTS.items()
    }
    variables = profile_variables(SHARE / "config", os.environ)
    # launch_ros leaves parameters in a file, and an address may hold a password.
    if is_address(source := LaunchConfiguration("source").perform(context)):
        variables["SPARSE_TRACKING_SOURCE"] = source
        values["source"] = ParameterValue("$SPARSE_TRACKING_SOURCE", value_type=str)
    image, info, zones, locator, ranges = (
        LaunchConfiguration(name, default="").perform(context)
        for name in ("image", "camera_info", "zones", "locator", "range_topics")
    )
    image, values["relay"] = image or "image", ParameterValue(ranges, value_type=str)
    remappings = [("image", image), ("camera_info", info or camera_info_beside(image))]
    if cameras := images(context):
        values["cameras"] = ParameterValue(",".join(cameras), value_type=str)
        values["topic"] = ParameterValue(",".join(cameras.values()), value_type=str)
        remappings = [(f"{name}/image", without_transport(t)) for name, t in cameras.items()]
        remappings += [
            (f"{name}/camera_info", camera_info_beside(t)) for name, t in cameras.items()
        ]
    remappings += tf_remappings(LaunchConfiguration("tf_namespace", default="").perform(context))
    needs_times = bool(zones) or locator.lower() == "true"
    node = Node(
        package="sparse_tracking",
        executable="player_node",
        namespace=LaunchConfiguration("namespace", default="").perform(context) or None,
        parameters=[{**values, "bag_time": True, "needs_times": needs_times}],
        remappings=remappings,
        additional_env=variables,
        output="screen",
        on_exit=end_with_player,
    )
    return [node]


def end_with_player(event: ProcessExited, context: LaunchContext) -> list[Shutdown]:
    """End the replay, as a failure if the player failed."""
    if event.returncode and not context.is_shutdown:
        # Only an exception makes launch exit with 1; after a Shutdown it reports success.
        raise RuntimeError("player_node failed; its reason is above")
    return [Shutdown(reason="the footage has ended")]
