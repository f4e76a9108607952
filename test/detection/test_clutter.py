"""Clutter and fixed-pattern noise."""

import numpy as np
from yard import SHAPE, fit, picture

from sparse_tracking import Box
from sparse_tracking.detection.detector import Detector
from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.motion.clutter import Clutter


def faint(x, y):
    return Detection(Box(x, y, 20, 20), 0.6)


def test_faint_blobs_are_clutter_only_where_they_come_and_go_and_unless_they_travel():
    clutter, random = Clutter(), np.random.default_rng(0)
    for index in range(100):
        leaves = [faint(*random.uniform(0, 100, 2)) for _ in range(2)]
        standing, driving = faint(590, 440), faint(2 * max(index - 60, 0), 125)
        kept = clutter.sifted([*leaves, standing, driving], (480, 640))
    assert kept == [standing, driving] and not clutter.is_everywhere
    for _ in range(100):
        clutter.sifted([faint(*random.uniform(0, 450, 2)) for _ in range(6)], (480, 640))
    assert clutter.is_everywhere


def test_faint_vehicles_are_no_clutter_to_a_slow_camera_that_cannot_link_them():
    def kept(slowness):
        clutter = Clutter()
        frames = ([faint(60 * (index % 10), 125)] * (index % 40 < 6) for index in range(126))
        return [clutter.sifted(blobs, (480, 640), slowness) for blobs in frames][-1]

    assert kept(6.0) and not kept(1.0)


def test_a_pattern_on_the_sensor_does_not_hide_a_vehicle_during_a_pan():
    detector, random, hits = Detector(), np.random.default_rng(0), []
    pattern = 30 * random.normal(size=SHAPE[1]) + 20 * random.normal(size=SHAPE)
    for index in range(100):
        bus = ("bus", 3 * index - 120, 90)
        frame = picture(index, bus, view=(25 * np.sin(index / 20), 0), warmth=0.5) + pattern
        found = detector.detect(frame, 0)
        hits.append(len(found) == 1 and fit(found[0].box, bus) > 0.5)
    assert np.mean(hits[60:]) > 0.8
