"""A thermal and a visible camera side by side, giving /thermal/tracks and /visible/tracks.

`thermal_image` and `visible_image` name the image topics, by default /thermal/image_raw and
/visible/image_raw. Each camera's name is its `namespace` and its `params_file`. The other arguments
of tracking.launch.py, such as `network`, apply to both, unless one below overrides them.
"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

TRACKING = Path(get_package_share_directory("sparse_tracking"), "launch", "tracking.launch.py")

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
        DeclareLaunchArgument("network", default_value="", description="A network for both.")
    ]
    for camera in ("thermal", "visible"):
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
        own = {name: LaunchConfiguration(f"{camera}_{name}") for name in ("image", *EACH)}
        arguments = {"namespace": camera, "params_file": camera, **own}
        source = PythonLaunchDescriptionSource(str(TRACKING))
        # A group keeps one camera's arguments from reaching the next.
        actions.append(
            GroupAction([IncludeLaunchDescription(source, launch_arguments=arguments.items())])
        )
    return LaunchDescription(actions)
