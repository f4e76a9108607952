"""ROS image messages as arrays, and back.

Messages are duck-typed: those of rclpy and of rosbags both work.
"""

import re
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.io.sources.pictures import check_size, decode_picture


class _Layout(NamedTuple):
    """A NumPy sample type, the samples a pixel, and OpenCV's conversion to BGR."""

    sample: str
    channels: int
    conversion: int | None = None


# OpenCV names a Bayer pattern by its second row, ROS by its first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2BGR,
    "bggr": cv2.COLOR_BayerRG2BGR,
    "gbrg": cv2.COLOR_BayerGR2BGR,
    "grbg": cv2.COLOR_BayerGB2BGR,
}
_FAMILIES = {
    "mono": (1, None),
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    **{f"bayer_{pattern}": (1, code) for pattern, code in _BAYER.items()},
}
_SAMPLES = {"8u": "u1", "8s": "i1", "16u": "u2", "16s": "i2", "32s": "i4", "32f": "f4", "64f": "f8"}
_PACKED_YUV = {
    **dict.fromkeys(("uyvy", "yuv422"), cv2.COLOR_YUV2BGR_UYVY),
    **dict.fromkeys(("yuyv", "yuy2", "yuv422_yuy2"), cv2.COLOR_YUV2BGR_YUY2),
}
_PLANAR_YUV = {"nv12": cv2.COLOR_YUV2BGR_NV12, "nv21": cv2.COLOR_YUV2BGR_NV21}
# ITU-R BT.601 in video range, as OpenCV converts the other YUV encodings. It has none for 4:4:4.
_YUV_GAINS = np.array([[1.164, 2.018, 0.0], [1.164, -0.391, -0.813], [1.164, 0.0, 1.596]])
_YUV_TO_BGR = np.column_stack([_YUV_GAINS, -_YUV_GAINS @ (16, 128, 128)])
_LAYOUTS = {
    **{
        f"{family}{8 * size}": _Layout(f"u{size}", *rest)
        for family, rest in _FAMILIES.items()
        for size in (1, 2)
    },
    **{f"{name}c{n}": _Layout(sample, n) for name, sample in _SAMPLES.items() for n in (1, 3, 4)},
    **{name: _Layout("u1", 2, code) for name, code in _PACKED_YUV.items()},
    **{name: _Layout("u1", 1, code) for name, code in _PLANAR_YUV.items()},
}
_NAMES = {
    "uint8": ("mono8", "bgr8"),
    "uint16": ("mono16", "bgr16"),
    "int16": ("16SC1", "16SC3"),
    "float32": ("32FC1", "32FC3"),
    "float64": ("64FC1", "64FC3"),
}


def decode_image(message: Any) -> Image:
    """Return a `sensor_msgs/Image` as grey or BGR at its full depth. It may share its memory."""
    name = message.encoding.strip().lower()
    width, height, step = int(message.width), int(message.height), int(message.step)
    if name not in _LAYOUTS and name != "nv24":
        raise InputError(
            f"encoding {message.encoding!r} is not supported; these are: mono, rgb, bgr, rgba, "
            "bgra and bayer_* in 8 or 16 bits, OpenCV types such as 16UC1 and 32FC1, "
            "yuyv, uyvy, nv12, nv21 and nv24"
        )
    check_size(width, height)
    what = f"a {width}x{height} {message.encoding} image"
    if min(width, height) < 2:
        raise InputError(f"{what} is too small: a frame is at least 2x2")
    if name == "nv24":
        return _decode_nv24(_bytes_of(message.data), width, height, step, what)
    layout, data, rows = _LAYOUTS[name], _bytes_of(message.data), height
    planar = name in _PLANAR_YUV
    if (planar and (width % 2 or height % 2)) or (name in _PACKED_YUV and width % 2):
        raise InputError(f"{what} cannot exist: its colour samples need an even size")
    if planar:
        rows = height * 3 // 2
        if data.size == step * height and 2 * step >= 3 * width:
            step = step * 2 // 3  # Some drivers count the colour plane into the step.
    sample = np.dtype((">" if message.is_bigendian else "<") + layout.sample)
    row_bytes = width * layout.channels * sample.itemsize
    if step < row_bytes:
        raise InputError(f"{what} needs {row_bytes} bytes a row, but its step is {step}")
    if data.size != step * rows:
        raise InputError(
            f"{what} with a step of {step} needs {step * rows} bytes, but it has {data.size}"
        )
    pixels = np.ascontiguousarray(data.reshape(rows, step)[:, :row_bytes]).view(sample)
    image = np.require(pixels, sample.newbyteorder("="), "A").reshape(rows, width, -1)
    return check_frame(
        image if layout.conversion is None else cv2.cvtColor(image, layout.conversion)
    )


def _decode_nv24(data: NDArray[np.uint8], width: int, height: int, step: int, what: str) -> Image:
    """Convert a plane of Y and then one of U and V in turn, both at full size."""
    # Drivers state the step of the first plane, or count one or both colour samples into it.
    stride = data.size // (3 * height)
    if (
        stride < width
        or data.size != 3 * stride * height
        or step not in (stride, 2 * stride, 3 * stride)
    ):
        needed = 3 * height * (step if width <= step < 2 * width else width)
        raise InputError(
            f"{what} with a step of {step} needs {needed} bytes, but it has {data.size}"
        )
    luma = data[: stride * height].reshape(height, stride, 1)
    chroma = data[stride * height :].reshape(height, stride, 2)
    return check_frame(cv2.transform(np.dstack([luma, chroma])[:, :width], _YUV_TO_BGR))


def decode_compressed(message: Any) -> Image:
    """Return a `sensor_msgs/CompressedImage` as grey or BGR at its full depth.

    The codec is told from the data, since drivers spell `format` in many ways.
    """
    spelled = message.format.lower()
    if "compresseddepth" in spelled:
        raise InputError(
            f"format {message.format!r} is a compressedDepth range map, not a camera picture"
        )
    try:
        image = decode_picture(_bytes_of(message.data))
    except InputError as error:
        raise InputError(f"compressed image of format {message.format!r}: {error}") from error
    # image_transport writes "<encoding>; <codec> compressed <encoding as stored>". For TIFF
    # it converts nothing, and leaves the last out.
    if image.ndim == 3 and re.search(r"compressed\s+rgb|^\s*rgb.*tiff compressed\s*$", spelled):
        return np.ascontiguousarray(image[..., ::-1])
    mosaic = re.match(r"\s*bayer_(rggb|bggr|gbrg|grbg)", spelled)
    if mosaic and image.ndim == 2 and image.dtype.kind == "u":
        return cv2.cvtColor(image, _BAYER[mosaic[1]])
    return image


def encode_image(image: Image) -> tuple[str, int, bytes]:
    """Return the `encoding`, `step` and little-endian `data` of a `sensor_msgs/Image`."""
    image = check_frame(image)
    data = image.astype(image.dtype.newbyteorder("<"), copy=False).tobytes()
    return _NAMES[image.dtype.name][image.ndim - 2], len(data) // len(image), data


def stamp_of(header: Any) -> int:
    """Return the stamp of a `std_msgs/Header` in nanoseconds."""
    return int(header.stamp.sec) * 1_000_000_000 + int(header.stamp.nanosec)


def _bytes_of(data: Any) -> NDArray[np.uint8]:
    return np.array(data, np.uint8) if isinstance(data, list) else np.frombuffer(data, np.uint8)
