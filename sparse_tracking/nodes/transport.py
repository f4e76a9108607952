"""How images travel, and when to use our Fast DDS profile. Needs only the standard library."""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

TRANSPORTS = {
    "raw": "sensor_msgs/msg/Image",
    "compressed": "sensor_msgs/msg/CompressedImage",
    "ffmpeg": "ffmpeg_image_transport_msgs/msg/FFMPEGPacket",
    "foxglove": "foxglove_msgs/msg/CompressedVideo",
}
"""The message types, under the names of image_transport's plugins."""

PROFILE = "fastdds_large_images.xml"
SMALL_BYTES = 2**16
"""A message up to this size is sent in one piece, so it needs no profile."""

_OLD_VARIABLE, _NEW_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_CHOSEN_BY = (_OLD_VARIABLE, _NEW_VARIABLE, "FASTDDS_BUILTIN_TRANSPORTS")
_CHOSEN_IN = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_ROOM_NEEDED = 8 * 32 * 2**20
_DATA_PORT = "<offsetd3>{}</offsetd3>"
_OFFSETS = range(31, 121, 2)
"""Odd, as the even ports are for discovery, and within the ports of even the highest domain."""


def without_transport(image: str) -> str:
    """Return an image topic without any transport's name at its end."""
    base, _, last = image.rpartition("/")
    return base if base and last in TRANSPORTS.keys() - {"raw"} else image


def camera_info_beside(image: str) -> str:
    """Return the topic of an image topic's calibration."""
    return "/".join([*without_transport(image).split("/")[:-1], "camera_info"])


def tf_remappings(namespace: str) -> list[tuple[str, str]]:
    """Return those that move TF's two topics into a namespace; none for an empty one."""
    name = namespace.strip("/")
    return [(topic, f"/{name}{topic}") for topic in ("/tf", "/tf_static") if name]


def profile_variables(config: Path, variables: Mapping[str, str]) -> dict[str, str]:
    """Return what to add to the environment `variables`, given the package's `config` folder.

    That is nothing where the user has set up Fast DDS, or where the profile would do harm.
    """
    if any(name in variables for name in _CHOSEN_BY) or any(Path(n).exists() for n in _CHOSEN_IN):
        return {}
    # On Humble a profile's own UDP transport would reach beyond the machine in spite of this.
    if variables.get("ROS_LOCALHOST_ONLY") == "1":
        return {}
    # A container has 64 MiB unless it is given more, and each process takes a whole segment.
    memory = Path("/dev/shm")
    if memory.is_dir() and shutil.disk_usage(memory).free < _ROOM_NEEDED:
        return {}
    old = variables.get("ROS_DISTRO", "jazzy") in ("humble", "iron", "jazzy")
    return {_OLD_VARIABLE if old else _NEW_VARIABLE: str(config / PROFILE)}


def use_profile() -> None:
    """Give this process the profile, where that is right. Call it before the first node exists."""
    from ament_index_python.packages import PackageNotFoundError, get_package_share_directory

    try:
        config = Path(get_package_share_directory("sparse_tracking"), "config")
    except (PackageNotFoundError, OSError):
        return
    os.environ.update(profile_variables(config, os.environ))


@contextlib.contextmanager
def own_data_port() -> Iterator[None]:
    """Have a first node that is made meanwhile take another port for data, if it has our profile.

    Fast DDS would give a restarted node the port of the killed one. Its peers still write to that,
    and may delete the shared memory just as the new node opens it, which leaves the node deaf.
    The port goes by the clock, so that nodes which start within 20 seconds differ in it.
    """
    port = _DATA_PORT.format(_OFFSETS[int(2 * time.monotonic()) % len(_OFFSETS)])
    named = (n for n in (_OLD_VARIABLE, _NEW_VARIABLE) if Path(os.getenv(n, "")).name == PROFILE)
    with contextlib.ExitStack() as stack:
        for variable in named:
            with contextlib.suppress(OSError):  # Fast DDS says if the profile cannot be read.
                text = Path(os.environ[variable]).read_text("utf-8")
                own = stack.enter_context(tempfile.NamedTemporaryFile("w", suffix=".xml"))
                own.write(text.replace(_DATA_PORT.format(11), port))
                own.flush()
                stack.callback(os.environ.update, {variable: os.environ[variable]})
                os.environ[variable] = own.name
        yield
