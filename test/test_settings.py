import dataclasses

import pytest

from sparse_tracking import InputError
from sparse_tracking.settings import entries
from sparse_tracking.tracking.settings import resolve


def test_values_are_set_by_dotted_name_and_may_be_text():
    changed = resolve({"guided.particles": "32", "confidence.lose": 0, "l1.gallery_alone": "False"})
    assert (changed.guided.particles, changed.l1.gallery_alone) == (32, False)
    assert isinstance(changed.confidence.lose, float)
    assert changed.elgs == resolve().elgs
    with pytest.raises(dataclasses.FrozenInstanceError):
        changed.device = "gpu"


def test_a_setting_wins_over_the_preset():
    paper = resolve({"preset": "paper"})
    assert paper.l1 != resolve().l1
    changed = resolve({"l1.particles": 120, "preset": "paper"})
    assert changed.l1 == dataclasses.replace(paper.l1, particles=120)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"guided.particle": 9}, "did you mean 'guided.particles'"),
        ({"guided.particles": 2}, "guided.particles must be between 4 and 1024, not 2"),
        ({"guided.particles": 12.5}, "must be a whole number, not 12.5"),
        ({"guided.particles": True}, "must be a whole number"),
        ({"guided.anchor": float("nan")}, "between 0 and 1, not nan"),
        ({"device": "tpu"}, "one of cpu, gpu"),
        ({3: 4}, "no setting '3'"),
        ("paper", "settings map names to values"),
    ],
)
def test_a_bad_setting_is_refused_by_name(changes, reason):
    with pytest.raises(InputError, match=reason):
        resolve(changes)


def test_every_setting_is_described_and_every_number_bounded():
    for name, value, rule in entries(resolve()):
        assert rule.doc.endswith("."), name
        if not isinstance(value, bool | str):
            assert rule.low <= value <= rule.high, name
