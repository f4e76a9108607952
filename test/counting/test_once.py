"""One vehicle counts once, as what it is."""

import dataclasses
import types

import cv2
import numpy as np
import pytest

from sparse_tracking import Box, Detections, MultiTracker, Track, TrackState, TrafficCounter

STEP = 100_000_000
GATE = {"gate": (200, 0, 200, 240)}
ROAD = cv2.resize(np.random.default_rng(0).integers(60, 140, (40, 60), np.uint8), (480, 320))


def track(x, y=100, number=1, label="car", size=(40, 30), state="tracking"):
    box = Box(x - size[0] / 2, y - size[1], *size)
    return Track(number, box, label, TrackState(state), 1, 1, (0, 0), 0)


def run(counter, frames):
    events = [e for n, tracks in enumerate(frames) for e in counter.update(tracks, n * STEP)]
    return events + counter.finish()


def ids(frames, lines=GATE):
    return [event.track_id for event in run(TrafficCounter(lines), frames)]


def bus(x):
    return track(x, label="bus", size=(120, 50))


def test_a_section_of_a_bus_is_no_second_bus():
    frames = [[bus(x), track(x + 45, 95, 2, "truck", (70, 45))] for x in range(0, 400, 10)]
    counter = TrafficCounter(GATE)
    assert [event.track_id for event in run(counter, frames)] == [1] and counter.left_out == 1
    zone = TrafficCounter(zones={"z": (150, 0, 260, 0, 260, 200, 150, 200)})
    assert [event.event for event in run(zone, frames)] == ["enter", "exit"]


def test_the_whole_of_a_car_does_not_count_again_after_its_roof():
    roof = [[track(100, y)] for y in range(160, 80, -10)]
    whole = [[track(100, y + 60, 2, size=(44, 95))] for y in range(90, 0, -10)]
    whole[0].insert(0, track(100, 90, state="coasting"))
    assert ids(roof + whole, {"gate": (0, 120, 200, 120)}) == [1]


def test_a_car_before_a_bus_and_a_bus_that_draws_away_both_count():
    steps = range(150, 400, 10)
    assert sorted(ids([[bus(x), track(x, number=2)] for x in steps])) == [1, 2]
    overtaking = [[bus(x), track(2 * x - 120, 95, 2, "bus", (100, 45))] for x in steps]
    assert sorted(ids(overtaking)) == [1, 2]


@pytest.mark.parametrize(("mirrored", "count"), [(True, 1), (False, 2)])
def test_a_reflection_is_no_vehicle_but_one_abreast_is(mirrored, count):
    car = cv2.resize(np.random.default_rng(1).integers(0, 255, (5, 6), np.uint8), (48, 30))
    tracker, counter = MultiTracker(frame_rate=10), TrafficCounter(GATE)
    for x in range(100, 260, 10):
        frame = ROAD.copy()
        frame[100:130, x : x + 48] = car
        frame[130:160, x : x + 48] = frame[130:160, x : x + 48] / 2 + car[:: 1 - 2 * mirrored] / 2
        boxes = [(x, 100, x + 48, 130), (x, 130, x + 48, 160)]
        counter.update(tracker.update(frame, Detections.from_xyxy(boxes, [0.9] * 2, ["car"] * 2)))
    assert counter.total("gate", "right") == count


def test_totals_have_the_class_that_a_track_ended_with():
    counter = TrafficCounter(GATE)
    (event,) = run(
        counter, [[track(150, label="bus")], [track(250, label="bus")], [track(300)], []]
    )
    assert event.label == "bus" and dict(counter.counts["gate"]["right"]) == {"car": 1}


@pytest.mark.parametrize(
    ("near", "path"),
    [
        ((190, 0, 190, 200), [(150, 100), (250, 100)]),
        ((150, 90, 230, 110), [(150, 80), (190, 101), (215, 108), (240, 140)]),
    ],
)
def test_events_come_in_the_order_of_the_crossings(near, path):
    events = run(TrafficCounter({**GATE, "near": near}), [[track(*at)] for at in path])
    assert [event.name for event in events] == ["near", "gate"]


def test_zones_that_share_an_edge_share_no_vehicle_but_nested_ones_do():
    def lane(left, right):
        return left, 0, right, 0, right, 200, left, 200

    counter = TrafficCounter(zones={"b": lane(99, 200), "a": lane(0, 100), "all": lane(0, 200)})
    for n, x in enumerate([50, *[98, 100, 103] * 3, 150]):
        counter.update([track(x)], n * STEP)
        assert counter.occupancy("a") + counter.occupancy("b") == counter.occupancy("all") == 1
    assert (counter.total("a", "enter"), counter.occupancy("b")) == (1, 1)


def test_a_zone_is_empty_once_what_hid_its_vehicle_has_gone():
    counter = TrafficCounter(zones={"bay": (80, 80, 120, 80, 120, 105, 80, 105)})
    lost, cover = track(100, state="lost"), track(100, 120, 2, "bus", (120, 60))
    run(counter, [[track(100)]] * 11 + [[lost, cover]] * 100)
    assert counter.occupancy("bay") == 1
    (left,) = [e for n in range(111, 150) for e in counter.update([lost], n * STEP)]
    assert (left.event, left.dwell, counter.occupancy("bay")) == ("exit", pytest.approx(1), 0)


def test_footage_that_starts_again_counts_nothing():
    counter = TrafficCounter(GATE)
    assert not run(counter, [[track(100 + n)] for n in range(40)])
    assert not run(counter, [[track(min(150 + 30 * n, 300))] for n in range(10)])
    assert counter.update([track(100)], 10 * STEP)[0].event == "left"


@pytest.mark.parametrize("leap", [-(10**15), 10**15])
def test_a_clock_that_is_set_while_a_vehicle_drives_on_changes_no_event(leap):
    def events(leap):
        counter = TrafficCounter(GATE, {"bay": [(100, 0), (300, 0), (300, 999), (100, 999)]})
        stamps = (10**16 + n * STEP + leap * (n > 22) for n in range(60))
        found = [counter.update([track(80 + 5 * n)], stamp) for n, stamp in enumerate(stamps)]
        return [(one.name, one.event, one.dwell) for some in found for one in some]

    assert events(leap) == events(0) and len(events(0)) == 3


@pytest.mark.parametrize(("drift", "zoom", "said"), [(0.6, 1, "has moved"), (0, 1.5, "to 540x360")])
def test_shapes_move_with_the_picture(drift, zoom, said, caplog):
    tracker, counter = MultiTracker(frame_rate=10), TrafficCounter(GATE)
    for n in range(50):
        shift, scale = drift * n, zoom if n >= 25 else 1
        matrix = scale * np.float32([[1, 0, shift], [0, 1, 0]])
        frame = cv2.warpAffine(ROAD, matrix, (int(360 * scale), int(240 * scale)), borderMode=2)
        box = scale * np.array([165 + shift, 100, 205 + shift, 130])
        assert not counter.update(
            tracker.update(frame, Detections.from_xyxy([box], [0.9], ["car"]))
        )
    assert counter.outline(counter.lines[0])[0][0] == pytest.approx(scale * (200 + shift), abs=2)
    assert said in caplog.text and counter.vehicles.total() == 1


@pytest.mark.parametrize(("variance", "unseen", "speed"), [(1, 0, 9), (20, 0, None), (1, 30, None)])
def test_a_speed_is_fresh_and_measured_or_empty(variance, unseen, speed):
    position = types.SimpleNamespace(speed=9, covariance=[variance] * 16)
    seen = [[dataclasses.replace(track(x), position=position)] for x in (150, 202)]
    (event,) = run(TrafficCounter(GATE), seen + [[track(202, state="lost")]] * unseen)
    assert event.speed == speed
