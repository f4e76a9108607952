"""Writing an annotated video."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2

from sparse_tracking.errors import InputError
from sparse_tracking.files import written_whole
from sparse_tracking.outputs.drawing import Picture
from sparse_tracking.sources.pictures import opencv_name

_CODECS = {".mp4": "mp4v", ".mov": "mp4v", ".mkv": "mp4v", ".avi": "MJPG"}


@contextlib.contextmanager
def video_writer(path: Path, rate: float) -> Iterator[Callable[[Picture], None]]:
    """Yield a function that appends a BGR picture. `path` appears once the video is whole.

    Pictures of another size than the first are scaled to it.
    """
    codec = _CODECS.get(path.suffix.lower())
    if codec is None:
        raise InputError(f"cannot write {path}: a video's name ends in {', '.join(_CODECS)}")
    writer, size, count = cv2.VideoWriter(), (0, 0), 0

    def append(picture: Picture) -> None:
        nonlocal size, count
        height, width = picture.shape[:2]
        # The codecs need even sides.
        even = cv2.copyMakeBorder(picture, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
        if count == 0:
            size = (even.shape[1], even.shape[0])
            fourcc, fps = cv2.VideoWriter.fourcc(*codec), round(min(max(rate, 1.0), 240.0), 2)
            if not writer.open(opencv_name(scratch), cv2.CAP_FFMPEG, fourcc, fps, size):
                raise InputError(f"cannot write {path}: OpenCV has no {codec} encoder for {size}")
        writer.write(even if even.shape[1::-1] == size else cv2.resize(even, size))
        count += 1

    with written_whole(path) as scratch:
        try:
            yield append
        finally:
            writer.release()
        if count == 0:
            raise InputError(f"cannot write {path}: there are no frames")
        # OpenCV does not report a failed write.
        written = cv2.VideoCapture(opencv_name(scratch), cv2.CAP_FFMPEG)
        found = written.get(cv2.CAP_PROP_FRAME_COUNT)
        written.release()
        if found < count - 1 or found <= 0:
            raise InputError(f"cannot write {path}: the video is incomplete; is the disk full?")
