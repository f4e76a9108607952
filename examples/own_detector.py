"""Track vehicles with a detector of your own: python own_detector.py VIDEO."""

import sys

import cv2

from sparse_tracking import Detections, MultiTracker

video, background = cv2.VideoCapture(sys.argv[1]), cv2.createBackgroundSubtractorMOG2()
rate, count = video.get(cv2.CAP_PROP_FPS), 0
tracker = MultiTracker(frame_rate=rate, settings={"detector.motion": "off"})
while (frame := video.read()[1]) is not None:
    detections = None  # The detector does not run on this frame.
    if count % 4 == 0:  # Put your network here. This stand-in finds what moves.
        blobs = cv2.connectedComponentsWithStats(cv2.medianBlur(background.apply(frame), 5))[2]
        xyxy = [(x, y, x + w, y + h) for x, y, w, h, area in blobs[1:] if area > 100 and count]
        detections = Detections.from_xyxy(xyxy, [0.9] * len(xyxy), ["car"] * len(xyxy))
    for track in tracker.update(frame, detections):
        print(count, track.id, track.state, track.label, *(round(value) for value in track.box))
    count += 1
