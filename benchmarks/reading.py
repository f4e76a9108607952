"""Reading video: time beside OpenCV's reader, and memory when a video is ten times as long."""

import itertools
import sys
import tempfile
import time
from pathlib import Path

import cv2
from bags import MOST_MEMORY, READ, measure
from harness import parser

from sparse_tracking.io.outputs.video import growing_video
from sparse_tracking.io.sources.opening import open_source

CLIPS = ("detection/highway", "traffic/flir_SCiK", "traffic/kitti_0095", "absence/Suv")


def with_opencv(path):
    """Read every frame."""
    capture = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG)
    while capture.read()[0]:
        pass


def with_ours(path):
    """Read every frame."""
    for _ in open_source(path):
        pass


def time_ratio(path):
    """Return our least processor time over OpenCV's, of three turns each."""
    times = {with_ours: [], with_opencv: []}
    for read in [*times] * 3:
        start = time.process_time()
        read(path)
        times[read].append(time.process_time() - start)
    return min(times[with_ours]) / min(times[with_opencv])


def write(path, frames, length):
    """Write `frames` over and over."""
    with growing_video(path, 30) as append:
        for frame in itertools.islice(itertools.cycle(frames), length):
            append(frame)
    return path


def main():
    """Print the ratios, and fail if memory grows."""
    data = parser(__doc__).parse_args().data
    frames = [frame.image for frame in open_source(data / CLIPS[1], end=1)]
    paths = {clip: next((data / clip).glob("video.*")) for clip in CLIPS}
    with tempfile.TemporaryDirectory() as name:
        large = [cv2.resize(frame, (1920, 1080)) for frame in frames]
        paths["1920x1080"] = write(Path(name) / "large.mp4", large, 60)
        ratios = {clip: time_ratio(path) for clip, path in paths.items()}
        short, long = (
            measure(READ, write(Path(name) / "loop.mp4", frames, length))[1]
            for length in (200, 2000)
        )
    for clip, ratio in ratios.items():
        print(f"{clip:20} time {ratio:.2f} of OpenCV's")
    print(f"200 and 2000 frames: memory {short:.0f} -> {long:.0f} MB ({long / short:.2f}x)")
    return int(long / short > MOST_MEMORY)


if __name__ == "__main__":
    sys.exit(main())
