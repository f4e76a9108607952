"""Image messages as arrays, by cv_bridge where that is installed, works and is right."""

import array
import contextlib
import functools
import io
import sys
from typing import Any

import numpy as np
from sensor_msgs.msg import CompressedImage
from sensor_msgs.msg import Image as ImageMessage

from sparse_tracking.imaging.images import LONGEST_SIDE, Image
from sparse_tracking.io.sources.encodings import decode_compressed, decode_image, encode_image

# The encodings that need no conversion, with their bytes a pixel. cv_bridge's conversions are
# compiled against one NumPy and one OpenCV, and narrow 16-bit images.
_PLAIN = {"mono8": 1, "8UC1": 1, "mono16": 2, "16UC1": 2, "16SC1": 2, "32FC1": 4, "bgr8": 3}


def to_array(message: ImageMessage | CompressedImage) -> Image:
    """Return the picture as grey or BGR at its full depth, or raise `InputError`."""
    if isinstance(message, CompressedImage):
        return decode_compressed(message)
    if suits_bridge(message) and (bridge := bridge_for(message.encoding)):
        return np.asarray(bridge.imgmsg_to_cv2(message))
    return decode_image(message)


def to_message(image: Image, header: Any) -> ImageMessage:
    """Return a grey or BGR array as a message."""
    encoding, step, data = encode_image(image)
    height, width = image.shape[:2]
    return ImageMessage(
        header=header,
        height=height,
        width=width,
        encoding=encoding,
        step=step,
        data=array.array("B", data),
    )


def suits_bridge(message: ImageMessage) -> bool:
    """Say whether every version of cv_bridge reads it rightly. Some ignore `step`, for one."""
    return (
        message.encoding in _PLAIN
        and bool(message.is_bigendian) == (sys.byteorder == "big")
        and 2 <= message.width <= LONGEST_SIDE
        and 2 <= message.height <= LONGEST_SIDE
        and message.step == message.width * _PLAIN[message.encoding]
        and len(message.data) == message.step * message.height
    )


@functools.cache
def bridge_for(encoding: str) -> Any:
    """Return a `CvBridge` that has read a sample in that plain encoding rightly, or None."""
    # One that was built for another NumPy prints a page of complaints, and fails in many ways.
    # PyPI's takes 16UC1 for 8-bit.
    with contextlib.suppress(Exception), contextlib.redirect_stderr(io.StringIO()):
        from cv_bridge import CvBridge

        bridge, step = CvBridge(), 3 * _PLAIN[encoding]
        data = bytes(range(2 * step))
        sample = ImageMessage(height=2, width=3, encoding=encoding, step=step, data=data)
        theirs, ours = bridge.imgmsg_to_cv2(sample), decode_image(sample)
        if theirs.dtype == ours.dtype and np.array_equal(theirs, ours):
            return bridge
    return None
