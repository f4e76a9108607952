"""How much work `guided` gives a frame."""

import numpy as np
from yard import box_of, fit, picture

from sparse_tracking.models.guided.effort import Effort
from sparse_tracking.models.guided.model import Guided
from sparse_tracking.models.guided.settings import GuidedSettings


def lessons(frames, match, aid):
    """Return the frames that teach, and the effort after the last."""
    effort, taught = Effort(), []
    for index in range(frames):
        due = effort.lesson_is_due(jumped=False)
        effort = effort.after(match, aid)
        if due or effort.is_changing:
            effort = effort._replace(untaught=0)
            taught.append(index)
    return taught, effort


def test_a_target_learns_often_while_young_and_then_as_often_as_it_changes():
    kinds = (0.9, 0.0), (0.9, 0.04), (0.6, 0.0)
    rigid, bending, changing = (np.diff(lessons(120, *kind)[0]) for kind in kinds)
    assert rigid[0] == bending[0] == changing[0] == 1
    assert rigid[-1] > bending[-1] > changing[-1]


def test_a_target_is_plain_only_if_it_matches_well_without_aid():
    plain = lessons(30, 0.9, 0.0)[1]
    assert plain.is_plain and plain.after(0.9, None).is_plain
    assert not plain.after(0.6, None).is_plain
    assert not lessons(30, 0.9, 0.04)[1].is_plain and not Effort().is_plain


def test_one_jump_to_another_peak_does_not_cost_a_target_its_plainness_for_long():
    effort = lessons(30, 0.9, 0.0)[1].after(0.9, 2.0)
    assert effort.after(0.9, 0.0).is_plain


def test_a_shaken_target_is_not_plain():
    effort = lessons(30, 0.9, 0.0)[1]
    assert effort.missed_by(0.3).is_plain
    for _ in range(10):
        effort = effort.missed_by(0.3)
    assert not effort.is_plain


def test_a_rigid_vehicle_becomes_plain_and_is_still_found_after_a_jolt():
    model, car = Guided(GuidedSettings(), "cpu", None), ("car", 100, 90)
    state = model.init(picture(0, car), box_of(*car), 0)
    for index in range(1, 20):
        state, _ = model.step(state, picture(index, car))
    assert state.effort.is_plain
    jolted = ("car", 118, 82)
    assert fit(model.step(state, picture(20, jolted))[1].box, jolted) > 0.8
