import pytest

from sparse_tracking.scene.world import demo_scene, gallery_crops
from sparse_tracking.tracking.recognition.building import build_gallery


@pytest.fixture(scope="package")
def crops():
    return gallery_crops()


@pytest.fixture(scope="package")
def gallery(crops):
    return build_gallery(crops)


@pytest.fixture(scope="package")
def sightings():
    """For each class, `(image, box)` of its vehicle in the demo's scene, whole and unhidden."""
    scene, found = demo_scene(), {}
    for index in range(60, 340, 20):
        image = scene.image(index)
        for truth in scene.truth(index):
            if truth.visible > 0.98 and truth.box.x > 2 and truth.box.x + truth.box.w < 638:
                found.setdefault(truth.label, []).append((image, truth.box))
    return found
