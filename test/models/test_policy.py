"""How much work `guided` gives a frame."""

import numpy as np
from yard import box_of, fit, picture

from sparse_tracking.sparse.models.guided.model import Guided
from sparse_tracking.sparse.models.guided.policy import ComputePolicy
from sparse_tracking.sparse.models.guided.settings import GuidedSettings


def updates(frames, match, aid):
    """Return the frames that update the model, and the policy after the last."""
    policy, taught = ComputePolicy(), []
    for index in range(frames):
        due = policy.update_is_due(jumped=False)
        policy = policy.after(match, aid)
        if due or policy.is_changing:
            policy = policy._replace(since_update=0)
            taught.append(index)
    return taught, policy


def test_a_target_learns_often_while_young_and_then_as_often_as_it_changes():
    kinds = (0.9, 0.0), (0.9, 0.04), (0.6, 0.0)
    rigid, bending, changing = (np.diff(updates(120, *kind)[0]) for kind in kinds)
    assert rigid[0] == bending[0] == changing[0] == 1
    assert rigid[-1] > bending[-1] > changing[-1]


def test_a_target_takes_the_fast_path_only_if_it_matches_well_without_aid():
    fast = updates(30, 0.9, 0.0)[1]
    assert fast.takes_fast_path and fast.after(0.9, None).takes_fast_path
    assert not fast.after(0.6, None).takes_fast_path
    assert not updates(30, 0.9, 0.04)[1].takes_fast_path and not ComputePolicy().takes_fast_path


def test_one_jump_to_another_peak_does_not_cost_a_target_the_fast_path_for_long():
    policy = updates(30, 0.9, 0.0)[1].after(0.9, 2.0)
    assert policy.after(0.9, 0.0).takes_fast_path


def test_a_shaken_target_leaves_the_fast_path():
    policy = updates(30, 0.9, 0.0)[1]
    assert policy.missed_by(0.3).takes_fast_path
    for _ in range(10):
        policy = policy.missed_by(0.3)
    assert not policy.takes_fast_path


def test_a_rigid_vehicle_takes_the_fast_path_and_is_still_found_after_a_jolt():
    model, car = Guided(GuidedSettings(), "cpu", None), ("car", 100, 90)
    state = model.init(picture(0, car), box_of(*car), 0)
    for index in range(1, 20):
        state, _ = model.step(state, picture(index, car))
    assert state.policy.takes_fast_path
    jolted = ("car", 118, 82)
    assert fit(model.step(state, picture(20, jolted))[1].box, jolted) > 0.8
