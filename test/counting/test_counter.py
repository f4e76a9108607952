import collections
import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sparse_tracking import Box, InputError, Track, TrackState, TrafficCounter

STEP = 100_000_000
GATE = {"gate": (100, 0, 100, 200)}
BAY = {"bay": [(100, 50), (200, 50), (200, 150), (100, 150)]}
NOTCHED = {"bay": (40, 40, 160, 40, 160, 160, 100, 80, 40, 160)}


def car(x, y=100, state="tracking", number=1, label="car", age=0):
    return Track(number, Box(x - 20, y - 30, 40, 30), label, TrackState(state), 1, 1, (0, 0), age)


def run(counter, frames):
    frames = [frame if isinstance(frame, list) else [frame] for frame in frames]
    return [e for n, tracks in enumerate(frames) for e in counter.update(tracks, n * STEP)]


def names(events):
    return [event.event for event in events]


@pytest.mark.parametrize("ends", [(100, 0, 100, 200), (100, 200, 100, 0)])
def test_a_line_counts_by_direction_and_class_whichever_end_is_first(ends):
    counter = TrafficCounter({"gate": ends, "level": (0, 150, 300, 150)})
    frames = [[car(x), car(200 - x, x + 30, number=2, label="bus")] for x in range(50, 160, 10)]
    run(counter, frames)
    assert counter.counts == {
        "gate": {"right": {"car": 1}, "left": {"bus": 1}},
        "level": {"up": {}, "down": {"bus": 1}},
    }
    assert counter.vehicles == {"car": 1, "bus": 1}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ([60, *[97, 103] * 50, 140], ["right"]),
        ([60, *[100] * 50, 140], ["right"]),
        ([60, *[103, 97] * 50], ["right"]),
        ([*[103, 97] * 50, 140], ["right"]),
        ([60, 97, 103, 97, 60], []),
        ([97, 103] * 50, []),
        ([60, 140, 60], ["right", "left"]),
    ],
)
def test_a_vehicle_that_jitters_or_stands_on_a_line_counts_once(columns, expected):
    counter = TrafficCounter(GATE)
    events = run(counter, map(car, columns)) + counter.finish() + counter.update([], 10**12)
    assert names(events) == expected


def test_only_what_is_seen_counts_but_the_way_between_does():
    hidden = [car(60), car(120, state="coasting"), car(130, state="lost")]
    assert not run(TrafficCounter(GATE), [*hidden, []])
    events = run(TrafficCounter(GATE, BAY), [*hidden, car(260)])
    assert names(events) == ["right", "enter", "exit"]
    assert events[-1].dwell == pytest.approx(0.15)
    assert not run(TrafficCounter(GATE), [car(60, 300), car(140, 300)])


def test_a_zone_keeps_a_hidden_vehicle_and_its_dwell_time():
    counter = TrafficCounter(zones=BAY)
    stay = [car(50), *map(car, [102, 98] * 5), *[car(102, state="lost")] * 6000, car(150)]
    assert names(run(counter, stay)) == ["enter"] and counter.occupancy("bay") == 1
    (left,) = counter.update([car(250)], len(stay) * STEP)
    assert left.dwell == pytest.approx(601.05, abs=0.01)
    assert (counter.occupancy("bay"), counter.dwell("bay")) == (0, (left.dwell, left.dwell))


def test_a_track_that_ends_in_a_zone_has_stayed_until_it_was_last_seen():
    events = run(TrafficCounter(zones=BAY), [car(150)] * 11 + [car(150, state="lost")] * 50 + [[]])
    assert names(events) == ["enter", "exit"] and events[1].dwell == pytest.approx(1)


def test_a_restarted_tracker_and_a_clock_set_back_count_nothing_false():
    counter = TrafficCounter(GATE, BAY)
    counter.update([car(150, age=90)], 50 * STEP)
    (event,) = counter.update([car(20, age=0)], 0)
    assert (event.event, event.dwell) == ("exit", 0)


places = st.tuples(*[st.integers(0, 220) | st.integers(92, 108)] * 2)


@settings(max_examples=300)
@given(st.lists(places, max_size=12), st.sampled_from([(100, 60, 100, 104), (30, 70, 170, 130)]))
@example([(60, 100), (103, 100), (103, 120), (97, 120), (60, 120)], (100, 60, 100, 104))
def test_a_path_and_its_reverse_give_opposite_counts(path, ends):
    totals = []
    for way in (path, path[::-1]):
        counter = TrafficCounter({"gate": ends})
        run(counter, [*(car(*at) for at in way), []])
        totals.append(list(counter.totals().values()))
    assert totals[0] == totals[1][::-1]


sightings = st.tuples(places, st.sampled_from(["tracking", "tracking", "coasting", "lost"]))


@settings(max_examples=100)
@given(st.lists(st.dictionaries(st.integers(1, 3), sightings, min_size=1), max_size=15))
def test_entries_less_exits_are_those_inside(frames):
    counter, inside = TrafficCounter(zones=NOTCHED), collections.Counter()
    (zone,) = counter.zones
    for index, frame in enumerate([*frames, {}]):
        tracks = [car(*at, state, number) for number, (at, state) in frame.items()]
        for event in counter.update(tracks, index * STEP):
            inside[event.track_id] += 1 if event.event == "enter" else -1
            assert inside[event.track_id] in (0, 1) and (event.dwell or 0) >= 0
        assert counter.occupancy("bay") == inside.total() and set(+inside) <= set(frame)
        for number, (at, state) in frame.items():
            if state == "tracking" and (zone.contains(at) or zone.distance(at) > 6):
                assert inside[number] == zone.contains(at)


def test_memory_is_bounded_over_a_days_tracks():
    counter, sizes = TrafficCounter(GATE, BAY), []
    for second in range(0, 86_400, 2):  # A new vehicle every four seconds.
        counter.update([car(250 if second % 4 else 50, number=second // 4)], second * 10**9)
        if second % 3600 == 0:
            sizes.append(len(pickle.dumps(counter)))
    assert counter.total("gate", "right") == counter.total("bay", "exit") == 21_600
    assert max(sizes) < sizes[1] + 50


@pytest.mark.parametrize(
    ("lines", "zones", "message"),
    [
        (["1,2,3,4"], None, "a line is NAME="),
        (["=1,2,3,4"], None, "needs a name"),
        (["a=1,2,3"], None, "pairs of pixel"),
        (["a=1,2,nan,4"], None, "pairs of pixel"),
        ({"a": None}, None, "pairs of pixel"),
        ([(1, 2, 3, 4)], None, "a line is NAME="),
        (["a=1,2,3,4,5,6"], None, "four numbers"),
        (["a=5,5,5,5"], None, "no length"),
        (None, ["z=0,0,90,90"], "three or more corners"),
        (None, ["z=0,0,5,5,9,9"], "no area"),
        (None, ["z=0,0,90,90,90,0,0,90"], "crosses itself"),
        ("a=1,2,3,4", "a=0,0,9,0,9,9", "two lines or zones are named 'a'"),
        (["a=700,0,700,90"], None, "outside the 320x240 picture"),
        (None, ["z=-90,0,-10,0,-10,90"], "outside the 320x240 picture"),
        (["a=0.1,0.5,0.9,0.5"], None, "not shares"),
    ],
)
def test_a_bad_shape_is_refused(lines, zones, message):
    with pytest.raises(InputError, match=message):
        TrafficCounter(lines, zones).check_in((240, 320))


def test_a_shape_that_is_partly_outside_is_used_with_a_warning(caplog):
    TrafficCounter({"a": np.array([(-9, 50), (400, 50)])}).check_in((240, 320))
    assert "line 'a' reaches outside" in caplog.text
