"""What happens to cameras, on generated footage and with no network."""

import cv2
import numpy as np
import pytest
from yard import SHAPE, STEP, as_bytes, blend, box_of, car, fit, picture

from sparse_tracking import Tracker
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.tracking.camera.overlay import Overlay
from sparse_tracking.tracking.single.frame_counter import FrameCounter

HEIGHT, WIDTH = SHAPE
PARKED = ("bus", 185, 145), ("truck", 60, 30)


def street(index, *others):
    return as_bytes(picture(index, car(index), *PARKED, *others))


def follow(frames, box, stamps=None):
    tracker, stamps = Tracker(), stamps or range(len(frames))
    tracker.init(frames[0], box)
    given = zip(frames[1:], stamps[1:], strict=True)
    return [None, *(tracker.update(frame, stamp=STEP * stamp) for frame, stamp in given)]


def zoomed(factor):
    left, top = WIDTH * (1 - factor) / 2, HEIGHT * (1 - factor) / 2
    warp = np.array([[factor, 0, left + (factor - 1) / 2], [0, factor, top + (factor - 1) / 2]])
    return (
        lambda frame: cv2.warpAffine(frame, warp, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REPLICATE),
        lambda x, y, w, h: (left + factor * x, top + factor * y, factor * w, factor * h),
    )


def same(*box):
    return box


SWITCHES = {
    "polarity": (lambda frame: 255 - frame, same),
    "rainbow": (lambda frame: cv2.applyColorMap(frame, cv2.COLORMAP_JET), same),
    "contrast": (cv2.equalizeHist, same),
    "depth": (lambda frame: 9000 - 7 * frame.astype(np.uint16), same),
    "focus": (lambda frame: cv2.GaussianBlur(frame, (0, 0), 3), same),
    "zoom_in": zoomed(2.0),
    "zoom_out": zoomed(0.6),
    "mirror": (lambda frame: frame[:, ::-1], lambda x, y, w, h: (WIDTH - x - w, y, w, h)),
    "flip_and_polarity": (lambda f: 255 - f[::-1], lambda x, y, w, h: (x, HEIGHT - y - h, w, h)),
    "quarter_turn": (np.rot90, lambda x, y, w, h: (y, WIDTH - x - w, h, w)),
    "resolution": (lambda f: cv2.resize(f, None, fx=2, fy=2), lambda *box: 2 * np.array(box)),
    "wide_format": (
        lambda frame: cv2.resize(frame[30:-30], None, fx=1.5, fy=1.5),
        lambda x, y, w, h: 1.5 * np.array((x, y - 30, w, h)),
    ),
}


@pytest.mark.parametrize("name", SWITCHES)
def test_the_target_is_held_when_the_whole_picture_is_switched_and_switched_back(name):
    switch, move = SWITCHES[name]
    frames = [switch(street(i)) if 14 <= i < 22 else street(i) for i in range(28)]
    results = follow(frames, box_of(*car(0)))
    assert all(result.state == "tracking" for result in results[1:])
    assert overlap(results[21].box, move(*box_of(*car(21)))) > 0.65
    assert fit(results[27].box, car(27)) > 0.65


def test_a_switch_behind_a_closed_shutter_is_seen_through():
    blank = np.zeros(SHAPE, np.uint8)
    frames = [street(i) if i < 14 else blank if i < 18 else 255 - street(i) for i in range(24)]
    last = follow(frames, box_of(*car(0)))[-1]
    assert last.state == "tracking" and fit(last.box, car(23)) > 0.7


def test_another_scene_is_not_searched_for_a_fair_match():
    other = [as_bytes(picture(i, ("van", 90, 75), ground=1)) for i in range(14, 26)]
    results = follow([*map(street, range(14)), *other, street(26), street(27)], box_of(*car(0)))
    assert all(result.state != "tracking" for result in results[14:26])
    assert results[-1].state == "tracking" and fit(results[-1].box, car(27)) > 0.7


def fast(index):
    return ("car", 25 + 5 * index, 75)


@pytest.mark.parametrize(
    ("shown", "stamps"),
    [
        ([*range(12), *[11] * 18, 30, 31], None),
        ([*range(12), 30, 31], [*range(12), 30, 31]),
        ([*range(12), 22, 23], None),
        ([index // 3 * 3 for index in range(33)], None),
    ],
    ids=["shutter", "dropped", "dropped_with_even_stamps", "nine_hertz"],
)
def test_the_target_is_met_where_the_time_that_passed_has_taken_it(shown, stamps):
    frames = [picture(index, fast(index), view=(2 * index, 0)) for index in shown]
    last = follow(frames, box_of(*fast(0)), stamps)[-1]
    assert last.state == "tracking" and fit(last.box, fast(shown[-1])) > 0.7
    assert last.velocity[0] == pytest.approx(5, abs=1.5)


def test_a_repeated_frame_gives_the_same_result():
    results = follow([street(index) for index in (0, 1, 2, 2, 2, 3)], box_of(*car(0)))
    assert results[2] == results[3] == results[4] != results[5]


def test_a_bright_crosshair_does_not_make_new_pictures_pass_for_repeats():
    frames = [picture(index, car(index)) for index in range(4)]
    for frame in frames:
        cv2.drawMarker(frame, (75, 75), 60_000, cv2.MARKER_CROSS, 40, 2)
    results = follow(frames, box_of(*car(0)))
    assert results[1] != results[2] != results[3]


def test_stamps_that_are_missing_repeat_or_jump_back_count_as_one_frame():
    clock, ticks = FrameCounter(), []
    for stamp in (None, 100, 110, 121, 130, 170, 170, 5, 15, None, 10**18, 2 * 10**18):
        clock, passed = clock.advanced(stamp)
        ticks.append(passed)
    assert ticks == [1, 1, 1, 1, 1, 4, 1, 1, 1, 1, 1, 60]


def stuck(frame):
    rows, columns = np.random.default_rng(0).integers((64, 55), (87, 95), (14, 2)).T
    frame[rows, columns] = 65_535


def text(frame):
    letters = cv2.putText(np.zeros(SHAPE, np.uint8), "RNG 420", (45, 80), 0, 0.5, 255)
    frame[letters > 127] = 30_000


MARKS = {
    "crosshair": lambda frame: cv2.drawMarker(frame, (75, 75), 30_000, cv2.MARKER_CROSS, 40, 2),
    "text": text,
    "dirt": lambda frame: [cv2.circle(frame, at, 3, 26_500, -1) for at in ((68, 72), (83, 78))],
    "stuck_pixels": stuck,
}


@pytest.mark.parametrize("name", MARKS)
def test_a_target_leaves_what_is_fixed_to_the_picture_behind(name):
    frames = [picture(index, car(index), view=(index / 2, 0)) for index in range(45)]
    for frame in frames:
        MARKS[name](frame)
    last = follow(frames, box_of(*car(0)))[-1]
    assert last.state == "tracking" and fit(last.box, car(44)) > 0.7


@pytest.mark.parametrize("speed", [0, 0.3, 2])
def test_nothing_is_inpainted_in_a_picture_without_marks(speed):
    overlay = Overlay()
    for index in range(30):
        frame = as_bytes(picture(index, car(index, speed)))
        overlay, cleaned = overlay.after(frame)
        overlay = overlay.around(frame, box_of(*car(index, speed)))
        assert cleaned is None and overlay.inpaint(frame) is frame
    assert overlay.monitor is not None


def test_a_switch_of_polarity_is_seen_where_the_edges_cannot_be_aligned():
    def grainy(index):
        frame = street(index).astype(float) + np.linspace(-70, 70, WIDTH)
        grain = 22 * np.random.default_rng(index).standard_normal(SHAPE)
        grain[45:105, 40:140] = 0
        return np.float32(frame + grain)

    frames = [grainy(index) if index < 14 else 255 - grainy(index) for index in range(18)]
    last = follow(frames, box_of(*car(0)))[-1]
    assert last.state == "tracking" and fit(last.box, car(17)) > 0.7


@pytest.mark.parametrize(
    ("label", "share"), [("car", 0), ("van", 0.5), ("truck", 0.75), ("bus", 0.75)]
)
def test_a_target_that_changes_under_a_bright_crosshair_is_learned_again(label, share):
    def frame(index):
        looks = picture(index, car(index)), picture(index, (label, *car(index)[1:]))
        image = blend(share * (index > 0), *looks)
        return cv2.drawMarker(image, (75, 75), 60_000, cv2.MARKER_CROSS, 40, 2)

    last = follow(list(map(frame, range(24))), box_of(*car(0)))[-1]
    assert last.state == "tracking" and fit(last.box, car(23)) > 0.7


def test_a_shaken_target_is_met_at_the_other_end_of_its_path():
    path = [("car", 120, 90 + 20 * np.sin(0.67 * index)) for index in range(22)]
    path.append(("car", 120, 70))
    last = follow([picture(*shown) for shown in enumerate(path)], box_of(*path[0]))[-1]
    assert last.state == "tracking" and fit(last.box, path[-1]) > 0.8


def test_a_target_is_held_when_all_around_it_changes_and_a_corner_of_it_is_hidden():
    def swung(index):
        frame = picture(index, car(0, 0), ground=1)
        frame[:, 89:] = picture(index, ground=1)[:, 89:]
        return frame

    frames = [picture(i, car(0, 0)) if i < 20 else swung(i) for i in range(26)]
    assert all(result.state == "tracking" for result in follow(frames, box_of(*car(0)))[1:])


def test_a_fast_target_is_learned_again_in_the_box_that_it_had_under_the_crosshair():
    frames = [picture(index, fast(index + 10), view=(index, 0)) for index in range(20)]
    for frame in frames:
        MARKS["crosshair"](frame)
    last = follow(frames, box_of(*fast(10)))[-1]
    assert last.box.centre == pytest.approx(fast(29)[1:], abs=2)


def test_a_target_is_held_where_every_picture_is_unlike_the_last():
    frames = [picture(index, car(index), view=(9 * index, 0), warmth=0.4) for index in range(20)]
    results = follow(frames, box_of(*car(0)))
    assert all(result.state == "tracking" for result in results[1:])
    assert fit(results[-1].box, car(19)) > 0.7


def approaching(index, nearness):
    """Return a frame and the box of a car that comes out of a vanishing point at a steady speed."""
    factor = 0.5 / (1 - nearness * index)
    warp = cv2.getRotationMatrix2D((20, 90), 0, factor)
    vehicle = picture(index, ("car", 110, 90)).astype(np.float32) - picture(index)
    x, y, w, h = box_of("car", 110, 90)
    frame = picture(index) + cv2.warpAffine(vehicle, warp, (WIDTH, HEIGHT))
    return frame, (*warp @ (x, y, 1), factor * w, factor * h)


def test_the_box_keeps_up_with_a_vehicle_that_approaches_fast():
    frames, boxes = zip(*(approaching(index, 0.022) for index in range(33)), strict=True)
    assert overlap(follow(frames, boxes[0])[-1].box, boxes[-1]) > 0.8


def test_a_vehicle_that_has_come_nearer_unseen_is_met_further_on():
    frames, boxes = zip(*(approaching(index, 0.01) for index in range(66)), strict=True)
    frames = [picture(i) if 20 <= i < 60 else frame for i, frame in enumerate(frames)]
    last = follow(frames, boxes[0])[-1]
    assert last.state == "tracking" and overlap(last.box, boxes[-1]) > 0.7
