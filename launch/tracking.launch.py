"""The tracker, the detector, the locator and the counter, for one camera.

An argument that is left empty leaves its parameter to `params_file`.
"""

import os
from collections.abc import Callable
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from sparse_tracking.nodes.transport import (
    camera_info_beside,
    profile_variables,
    tf_remappings,
    without_transport,
)

CONFIG = Path(get_package_share_directory("sparse_tracking"), "config")

ARGUMENTS = {
    "image": ("image", "The camera's image topic, without the transport's name."),
    "camera_info": ("", "The calibration's topic; by default camera_info beside the image topic."),
    "transport": ("", "raw, compressed, or for H.264 and H.265 ffmpeg or foxglove."),
    "network": ("", "A detection network: `yolox-nano`, `detr` or an ONNX file."),
    "network_size": ("", "Its `net.size`: it sees frames at about this many pixels squared."),
    "network_rate": ("", "The most frames a second that the network runs on."),
    "detection_wait": ("", "The most seconds that a frame waits for its own detections."),
    "crop": ("", "Only this part of a frame is picture, as x,y,w,h."),
    "mask": ("", "A picture file; what is black in it is ignored."),
    "palette": ("", "A thermal camera's false colours, if they are not recognised; or `none`."),
    "model": ("", "The tracking model."),
    "gallery": ("", "A gallery file, to have targets classified."),
    "initial_box": ("", "A target in the first frame, as x,y,w,h."),
    "detector": ("true", "Run the detector."),
    "locator": ("false", "Run the locator, for tracks in metres."),
    "world_frame": ("", "The frame of the locator's positions, such as odom."),
    "base_frame": ("", "The frame that has the road at z = 0, where it is not found."),
    "tf_namespace": ("", "The namespace of `tf` and `tf_static`, for a robot that has its own."),
    "range_topics": ("", "For the locator: lidars' clouds or depth images, with commas."),
    "camera_height": ("", "Metres above the road, where TF does not say."),
    "camera_pitch": ("", "Degrees down from level, with `camera_height`."),
    "lines": ("", "Run the counter on these lines: NAME=X1,Y1,X2,Y2, with ; between."),
    "zones": ("", "Run it on these zones: NAME=X1,Y1,X2,Y2,X3,Y3,..., likewise."),
    "counter": ("false", "Run it on the lines and zones of `params_file`."),
    "composed": ("false", "Run the tracker, the detector and any locator in one process."),
    "vision_bridge": ("false", "Run the bridge to vision_msgs."),
    "required": ("true", "End the launch when one of these nodes ends: with 1 if it failed."),
    "rviz": ("false", "Show debug_image and the locator's markers in RViz."),
    "params_file": ("", "YAML files of parameters, with commas; `thermal` and `visible` are ours."),
    "namespace": ("", "The namespace of the nodes and their topics."),
    "use_sim_time": ("", "Take the time from /clock."),
    "lossless": ("", "Take every frame in order, as replay.launch.py does."),
    "detect_every": ("", "With `lossless`, the detector sees every Nth frame."),
    "detect_delay": ("", "With `lossless`, what it finds acts this many frames later."),
    "detect_turn": ("", "With `lossless`, the camera's place from 0 among several."),
}
# The nodes read numbers from text as well, and name the parameter if it is none.
PASSED_AS_TEXT = (
    *("transport", "network", "network_rate", "detection_wait", "crop", "mask", "palette"),
    *("model", "gallery", "initial_box", "detect_every", "detect_delay", "detect_turn"),
    *("world_frame", "base_frame", "range_topics", "camera_height", "camera_pitch"),
    *("lines", "zones"),
)


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments; the nodes depend on their values."""
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    # The group keeps our defaults from the file that includes this one.
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=nodes)])])


def nodes(context: LaunchContext) -> list[Node]:
    """Return the nodes that the arguments ask for."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}

    def is_on(name: str) -> bool:
        return IfCondition(given[name]).evaluate(context)

    values = {
        name: ParameterValue(given[name], value_type=str) for name in PASSED_AS_TEXT if given[name]
    }
    values.update({name: is_on(name) for name in ("use_sim_time", "lossless") if given[name]})
    if given["network_size"]:
        values["net.size"] = ParameterValue(given["network_size"], value_type=str)
    if given["lines"] or given["zones"]:
        given["counter"] = "true"
    if values.get("lossless"):
        values["transform_wait"] = 5.0
        values["use_detections"] = is_on("detector")
    if given["network"] and not is_on("detector"):
        raise ValueError("the detector runs the network: leave out network:= or detector:=false")
    for name in ("world_frame", "base_frame", "range_topics", "camera_height", "camera_pitch"):
        if given[name] and not is_on("locator"):
            raise ValueError(f"{name}:= is the locator's: add locator:=true")
    image, beside_image = without_transport(given["image"]), camera_info_beside(given["image"])
    transforms = tf_remappings(given["tf_namespace"])
    shared = {
        "namespace": given["namespace"] or None,
        "additional_env": profile_variables(CONFIG, os.environ),
        "output": "screen",
    }
    ours = {
        "package": "sparse_tracking",
        "parameters": [*parameter_files(given["params_file"]), *([values] if values else [])],
        "remappings": [
            ("image", image),
            ("camera_info", given["camera_info"] or beside_image),
            *transforms,
        ],
        "on_exit": end_with_node if is_on("required") else None,
        **shared,
    }
    flags = {"composed_node": ["--locator"] if is_on("locator") else []}
    actions = [Node(executable=e, arguments=flags.get(e), **ours) for e in executables(is_on)]
    if is_on("rviz"):
        view = ["-d", str(CONFIG / "tracking.rviz")]
        if is_on("locator"):
            view += ["-f", given["world_frame"] or ("road" if given["camera_height"] else "odom")]
        actions.append(
            Node(
                package="rviz2", executable="rviz2", arguments=view, remappings=transforms, **shared
            )
        )
    return actions


def executables(is_on: Callable[[str], bool]) -> list[str]:
    """Return those of ours that are asked for."""
    names = ["tracker_node", *(f"{name}_node" for name in ("detector", "locator") if is_on(name))]
    if is_on("composed") and is_on("detector"):
        names = ["composed_node"]
    return [*names, *(f"{name}_node" for name in ("counter", "vision_bridge") if is_on(name))]


def end_with_node(event: ProcessExited, context: LaunchContext) -> list[Shutdown]:
    """End the launch: the other nodes would run on to no purpose, and look well."""
    if context.is_shutdown:
        return []
    if event.returncode:
        # Only an exception makes launch exit with 1; after a Shutdown it reports success.
        raise RuntimeError(f"{event.action.node_executable} failed; its reason is above")
    return [Shutdown(reason=f"{event.action.node_executable} has ended")]


def parameter_files(name: str) -> list[str]:
    """Return the files that are named. launch_ros would only warn of a missing one."""
    names = [name] if Path(name).expanduser().is_file() else filter(None, name.split(","))
    paths = [CONFIG / f"{n}.yaml" if n in ("thermal", "visible") else Path(n) for n in names]
    for path in paths:
        if not path.expanduser().is_file():
            raise FileNotFoundError(f"params_file {path} does not exist")
    return [str(path.expanduser()) for path in paths]
