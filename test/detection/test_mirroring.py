import pytest

from sparse_tracking import Box
from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network.mirroring import Mirroring

CAR = Detection(Box(10, 10, 40, 20), 0.9, label="car")


@pytest.mark.parametrize(
    ("in_mirror", "turns"),
    [
        (CAR._replace(score=0.3), [False, True] * 3),
        (CAR._replace(label="left"), [False] * 6),
        (CAR._replace(box=Box(90, 10, 40, 20)), [False] * 6),
    ],
)
def test_passes_alternate_only_if_the_network_agrees_with_itself(in_mirror, turns):
    mirroring = Mirroring()
    found = [mirroring.run(lambda mirrored: [in_mirror if mirrored else CAR]) for _ in range(8)]
    assert [one != [CAR] for one in found[2:]] == turns
