"""The order in which a node hears answers and takes frames."""

import functools
import random

import pytest

from sparse_tracking.nodes.turns import InStep, InTime, ReplaySchedule


def answer(turns, events, topic, stamp):
    turns.add_answer(topic, stamp, functools.partial(events.append, (topic, stamp)))


def advance(turns, events):
    for frame in turns.due():
        events.append(frame)


@pytest.mark.parametrize(("every", "delay"), [(1, 0), (1, 1), (3, 0), (3, 2), (2, 5), (4, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_replay_keeps_its_schedule_however_the_topics_interleave(every, delay, seed):
    turns, events, count = InStep(), [], 20
    turns.expect("search", ReplaySchedule())
    turns.expect("network", ReplaySchedule(every, delay))
    coming = {topic: list(range(count)) for topic in ("image", "search")}
    coming["network"] = list(range(0, count, every))
    order = [topic for topic, stamps in coming.items() for _ in stamps]
    random.Random(seed).shuffle(order)
    for topic in order:
        stamp = coming[topic].pop(0)
        if topic == "image":
            turns.add_frame(stamp, stamp)
        else:
            answer(turns, events, topic, stamp)
        advance(turns, events)
    expected = []
    for frame in range(count):
        due = [("search", frame - 1)] * (frame > 0)
        due += [("network", frame - delay)] * (frame >= delay and (frame - delay) % every == 0)
        expected += [*sorted(due, key=lambda event: event[1]), frame]
    assert events == expected


def test_replay_names_what_it_waits_for_and_waits_for_no_answer_to_a_bad_frame():
    turns = InStep()
    turns.expect("network", ReplaySchedule(1, 2))
    for stamp in range(4):
        turns.add_frame(stamp, stamp)
    assert next(turns.due()) == 0
    turns.expect_nothing()
    assert list(turns.due()) == [1, 2] and turns.awaited == ["network"]


def test_a_live_frame_waits_for_every_speaker_and_hears_its_answers_first():
    turns, events = InTime(lambda: 1000, lambda: ["search", "network"]), []
    for stamp in (1, 2, 3):
        turns.add_frame(stamp, stamp)
        answer(turns, events, "search", stamp)
        advance(turns, events)
    answer(turns, events, "network", 0)
    advance(turns, events)
    assert events == [("network", 0)]
    answer(turns, events, "network", 2)  # It has skipped frame 1.
    advance(turns, events)
    assert events[1:] == [("search", 1), 1, ("search", 2), ("network", 2), 2]


@pytest.mark.parametrize(("seconds", "speakers"), [(0, ["network"]), (1000, [])])
def test_a_live_frame_is_taken_at_once_with_no_wait_or_no_detector(seconds, speakers):
    turns = InTime(lambda: seconds, lambda: speakers)
    turns.add_frame(1, "frame")
    assert list(turns.due()) == ["frame"] and turns.deadline == float("inf")
