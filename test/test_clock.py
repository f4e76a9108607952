import numpy as np
import pytest

from sparse_tracking.clock import SECOND, Clock, Interval

TRUE = np.arange(250) / 25


def judge(stamps, recorded=None, period=1 / 30):
    clock, times, intervals = Clock(period), [], []
    for index, stamp in enumerate(stamps):
        clock.advance(
            round(stamp * SECOND), None if recorded is None else round(recorded[index] * SECOND)
        )
        times.append((clock.time - round(stamps[0] * SECOND)) / SECOND)
        intervals.append(clock.interval)
    return np.array(times), intervals, clock


@pytest.mark.parametrize(
    "stamps",
    [
        TRUE,
        np.delete(TRUE, np.random.default_rng(0).choice(249, 60) + 1),  # Dropped frames.
        np.cumsum(np.resize([2, 3], 100)) / 30,  # A node that cannot keep up.
        np.r_[np.arange(30) / 5, 6 + np.arange(90) / 30, 9 + np.arange(30) / 5],  # New rates.
        np.round(np.arange(100) / 30, 3),
    ],
)
def test_good_stamps_are_believed_in_silence(stamps):
    times, intervals, clock = judge(stamps + 1000)
    assert times == pytest.approx(stamps - stamps[0], abs=1e-6)
    assert not clock.notes and set(intervals) == {Interval.USUAL}


@pytest.mark.parametrize("seed", range(5))
def test_jitter_is_smoothed(seed):
    stamps = TRUE + np.random.default_rng(seed).uniform(-0.012, 0.012, len(TRUE))
    times, _, clock = judge(stamps)
    assert np.diff(times[20:]).std() < np.diff(stamps).std() / 2
    assert abs(times - TRUE).max() < 0.04 and list(clock.notes) == ["jitter"]


@pytest.mark.parametrize(("every", "waiting"), [(50, 8), (25, 3), (60, 20), (2, 1), (4, 3)])
def test_frames_that_come_in_bunches_are_spread_again(every, waiting):
    place = (np.arange(250) + every // 2) % every
    stamps = np.maximum(TRUE, TRUE + (waiting - place) / 25 + 0.002 * place)
    times, _, clock = judge(stamps)
    assert np.diff(times[every + 40 :]) == pytest.approx(0.04, abs=0.012)
    assert "bunch" in clock.notes


def test_a_real_gap_counts_also_where_frames_have_come_in_bunches():
    stamps = np.r_[TRUE[:20], 0.96 + 0.001 * np.arange(5), TRUE[25:100], TRUE[110:]]
    times, _, _ = judge(stamps)
    assert times[105] - times[95] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("recorded", [None, TRUE])
def test_seconds_that_were_rounded_up_take_no_time(recorded):
    times, intervals, clock = judge(TRUE + (TRUE % 1 >= 0.5), recorded)
    first = 26 if recorded is None else 0  # Alone, the first slip looks like a gap.
    assert np.diff(times[first:]) == pytest.approx(0.04, abs=1e-6)
    assert set(intervals[first:]) == {Interval.USUAL} and "slip" in clock.notes


@pytest.mark.parametrize(
    ("jump", "in_recording", "step", "interval"),
    [
        (4, 4, 4.04, Interval.GAP),
        (4, 0, 0.04, Interval.USUAL),
        (4, None, 4.04, Interval.GAP),
        (1.8e9, None, 0.04, Interval.USUAL),
        (-4, None, 0.04, Interval.RESTART),
        (-0.3, None, 0.04, Interval.RESTART),
    ],
)
def test_a_gap_is_told_from_a_loop_and_a_clock_that_was_set(jump, in_recording, step, interval):
    late = TRUE >= 4
    recorded = None if in_recording is None else TRUE + in_recording * late
    times, intervals, clock = judge(TRUE + 10 + jump * late, recorded)
    assert np.diff(times) == pytest.approx(np.where(np.arange(249) == 99, step, 0.04), abs=1e-6)
    assert intervals[100] is interval and len(clock.notes) == (interval is not Interval.GAP)


@pytest.mark.parametrize(("unit", "assumed"), [(0, True), (1e-9, True), (40, False)])
def test_stamps_in_the_wrong_unit_are_named(unit, assumed):
    times, _, clock = judge(np.arange(20) * unit, period=0.04)
    assert clock.assumed == assumed and times[1] == pytest.approx(0.04 if assumed else 40)
    assert ["nanoseconds" in note for note in clock.notes.values()] == [True]


def test_time_rises_whatever_the_stamps_do():
    rng = np.random.default_rng(0)
    for _ in range(200):
        steps = rng.choice([0, 1e-6, 0.002, 0.04, 0.05, 0.4, 1.04, 5, 1e5, -0.01, -0.96, -9], 40)
        assert (np.diff(judge(np.cumsum(steps))[0]) > 0).all()
