"""Count the vehicles of the generated scene from Python, and save a picture of it.

python examples/count_traffic.py picture.jpg
"""

import math
import sys

import cv2

from sparse_tracking import Annotator, Detections, MultiTracker, TrafficCounter
from sparse_tracking.scene.terrain import CAMERA_HEIGHT, ELEVATION, FOCAL_LENGTH, SHAPE
from sparse_tracking.scene.world import traffic_scene


def detect(scene, index):
    """Stand in for your detector, with the scene's own boxes."""
    seen = [truth for truth in scene.truth(index) if truth.visible > 0.3]
    corners = [(x, y, x + w, y + h) for x, y, w, h in (truth.box for truth in seen)]
    return Detections.from_xyxy(corners, [0.9] * len(seen), [truth.label for truth in seen])


def main(picture_file):
    """Track, count and draw."""
    scene = traffic_scene(10, length=215)
    tracker = MultiTracker(
        frame_rate=scene.rate,
        fov=2 * math.degrees(math.atan(SHAPE[1] / 2 / FOCAL_LENGTH)),
        camera_height=CAMERA_HEIGHT,
        camera_pitch=ELEVATION,
    )
    counter = TrafficCounter(
        lines={"gate": (330, 70, 330, 500)},
        zones={"bend": [(400, 290), (620, 290), (620, 385), (400, 385)]},
    )
    annotator = Annotator()
    for index, _, image in scene:
        tracks = tracker.update(image, detect(scene, index) if index % 4 == 0 else None)
        for event in counter.update(tracks):
            print(index, event.label, event.track_id, event.name, event.event)
        picture = annotator.draw(image, tracks, counter)
    cv2.imwrite(picture_file, picture)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "traffic.jpg")
