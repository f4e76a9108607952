"""A thermal and a visible camera side by side, giving /thermal/tracks and /visible/tracks.

`thermal_image` and `visible_image` name the image topics, by default /thermal/image_raw and
/visible/image_raw. Each camera's name is its namespace, below any `namespace`, and names its
parameter file, which `params_file` adds to. `objects:=true` starts one locator for both, which
gives `objects`. The other arguments of tracking.launch.py, such as `network`, apply to both, unless
one below overrides them.
"""

import os
import runpy
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from sparse_tracking.nodes.transport import camera_info_beside, profile_variables, tf_remappings

TRACKING = Path(get_package_share_directory("sparse_tracking"), "launch", "tracking.launch.py")
CAMERAS = ("thermal", "visible")
LOCATORS = ("world_frame", "base_frame", "range_topics", "camera_height", "camera_pitch")

EACH = {
    "network": "Its detection network, in place of `network`.",
    "network_size": "The size at which that network sees its frames.",
    "lines": "Lines to count at, in its pixels.",
    "zones": "Zones to count in, likewise.",
    "gallery": "Its gallery file.",
    "crop": "The part of its frames that is picture, as x,y,w,h.",
    "mask": "A picture file; what is black in it is ignored.",
    "palette": "Its false colours, if they are not recognised; or `none`.",
}


def generate_launch_description() -> LaunchDescription:
    """Include tracking.launch.py once for each camera. Its other arguments apply to both."""
    actions = [
        DeclareLaunchArgument("network", default_value="", description="A network for both."),
        DeclareLaunchArgument(
            "objects", default_value="false", description="Give one list of objects."
        ),
    ]
    for camera in CAMERAS:
        actions.append(
            DeclareLaunchArgument(
                f"{camera}_image",
                default_value=f"/{camera}/image_raw",
                description="Its image topic.",
            )
        )
        for name, description in EACH.items():
            shared = LaunchConfiguration(name, default="")
            actions.append(
                DeclareLaunchArgument(
                    f"{camera}_{name}", default_value=shared, description=description
                )
            )
    # The group keeps our defaults from the file that includes this one.
    return LaunchDescription([GroupAction([*actions, OpaqueFunction(function=nodes)])])


def nodes(context: LaunchContext) -> list[GroupAction | Node]:
    """Return each camera's nodes, and any locator for both."""

    def given(name: str) -> str:
        return LaunchConfiguration(name, default="").perform(context)

    actions: list[GroupAction | Node] = []
    namespace, objects = given("namespace"), IfCondition(given("objects")).evaluate(context)
    # In the order that `track` gives them, so that a replay has its results.
    cameras = sorted(CAMERAS, key=lambda camera: given(f"{camera}_image").lstrip("/"))
    for turn, camera in enumerate(cameras):
        arguments = {name: given(f"{camera}_{name}") for name in ("image", *EACH)}
        arguments["namespace"] = f"{namespace}/{camera}" if namespace else camera
        arguments["params_file"] = f"{camera},{given('params_file')}"
        arguments["detect_turn"] = str(turn)
        if objects:
            arguments |= {"locator": "false", **dict.fromkeys(LOCATORS, "")}
        source = PythonLaunchDescriptionSource(str(TRACKING))
        # A group keeps one camera's arguments from reaching the next.
        actions.append(
            GroupAction([IncludeLaunchDescription(source, launch_arguments=arguments.items())])
        )
    if not objects:
        return actions
    values = {n: ParameterValue(given(n), value_type=str) for n in LOCATORS if given(n)}
    for name in (name for name in ("use_sim_time", "lossless") if given(name)):
        values[name] = IfCondition(given(name)).evaluate(context)
    if values.get("lossless"):
        values["transform_wait"] = 5.0
    tracking = runpy.run_path(str(TRACKING))
    files = tracking["parameter_files"](given("params_file"))
    required = IfCondition(given("required") or "true").evaluate(context)
    infos = [(f"{n}/camera_info", camera_info_beside(given(f"{n}_image"))) for n in CAMERAS]
    locator = Node(
        package="sparse_tracking",
        executable="locator_node",
        namespace=namespace or None,
        parameters=[*files, {"cameras": ",".join(cameras), **values}],
        remappings=[*infos, *tf_remappings(given("tf_namespace"))],
        additional_env=profile_variables(TRACKING.parents[1] / "config", os.environ),
        output="screen",
        on_exit=tracking["end_with_node"] if required else None,
    )
    return [*actions, locator]
