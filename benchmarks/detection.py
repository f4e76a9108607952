"""The detector's F1 and time beside OpenCV's KNN subtractor, fixed and with pan and shake."""

import time

import cv2
import numpy as np
from harness import parser
from traffic import Tally, labelled_scene, labelled_video, shaken

from sparse_tracking.detection.detector import Detector
from sparse_tracking.detection.messages import TrackHint
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.scene.world import gallery_crops, traffic_scene


class Knn:
    """The subtractor without its shadows, with a 2x2 opening and a 5x5 closing."""

    def __init__(self):
        self._subtractor = cv2.createBackgroundSubtractorKNN()

    def detect(self, image):
        """Return the boxes. The generated scene's 16 bits are cut to the 8 that KNN takes."""
        if image.dtype == np.uint16:
            image = cv2.convertScaleAbs(image, alpha=0.1, beta=-2790)
        mask = (self._subtractor.apply(image) == 255).view(np.uint8)
        mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
        mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
        return cv2.connectedComponentsWithStats(mask)[2][1:, :4]


def with_clock(footage):
    """Yield 8-bit footage with a running clock burned in."""
    for index, (image, boxes) in enumerate(footage):
        words = f"12:{index // 1800:02d}:{index // 30 % 60:02d}.{index % 30 * 33:03d}"
        yield cv2.putText(image, words, (8, 24), 0, 0.6, (255, 255, 255), 2), boxes


def compare(name, footage, lost=()):
    """Run both on each frame in turn, and print their scores and processor times."""
    detector = Detector()

    def ours(image):
        return [found.box for found in detector.detect(image, 0, lost) if not found.track_id]

    methods = {"ours": (ours, Tally(), []), "KNN": (Knn().detect, Tally(), [])}
    for image, boxes in footage:
        for detect, tally, times in methods.values():
            start = time.thread_time()
            found = detect(image)
            times.append(1e3 * (time.thread_time() - start))
            tally.add(found, boxes)
    print(name)
    for method, (_, tally, times) in methods.items():
        print(f"  {method:5}{tally}  {np.mean(times):.2f} ms, p99 {np.percentile(times, 99):.2f}")
    print(
        f"  time ratio {np.mean(methods['ours'][2]) / np.mean(methods['KNN'][2]):.2f}", flush=True
    )


def main():
    """Print the figures."""
    cv2.setNumThreads(1)
    for folder in sorted((parser(__doc__).parse_args().data / "detection").iterdir()):
        compare(folder.name, labelled_video(folder))
        compare(f"{folder.name}, pan and shake", shaken(labelled_video(folder)))
        compare(f"{folder.name}, clock", with_clock(labelled_video(folder)))
        compare(f"{folder.name}, pan, shake and clock", with_clock(shaken(labelled_video(folder))))
    scene = traffic_scene(8, length=400)
    compare("generated 640x512", labelled_scene(scene))
    compare("generated, pan and shake", shaken(labelled_scene(scene)))
    picture = cv2.resize(gallery_crops()["car"][0], (48, 48))
    picture = cv2.normalize(picture, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    lost = [TrackHint(1, "lost", Box(300, 250, 30, 16), picture)]
    compare("generated 640x512, searching for a small target", labelled_scene(scene), lost)


if __name__ == "__main__":
    main()
