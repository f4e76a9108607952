import itertools

import numpy as np

from sparse_tracking.scene.source import open_scene
from sparse_tracking.scene.world import (
    Scene,
    crossing_scene,
    demo_scene,
    gallery_crops,
    traffic_scene,
)


def test_a_frame_depends_on_its_seed_and_index_alone():
    first = list(itertools.islice(demo_scene(), 3))
    assert first[2].image.dtype == np.uint16
    assert first[2].stamp - first[1].stamp in (33_333_333, 33_333_334)
    assert np.array_equal(demo_scene().image(2), first[2].image)
    assert not np.array_equal(first[1].image, first[2].image)
    assert not np.array_equal(demo_scene(1).image(2), first[2].image)


def test_the_true_boxes_are_tight_around_what_is_drawn():
    scene = traffic_scene(4)
    changed = np.abs(scene.image(40).astype(int) - Scene([], None).image(40)) > 200
    for truth in scene.truth(40):
        x, y, w, h = map(round, truth.box)
        rows, columns = np.nonzero(changed[y - 8 : y + h + 8, x - 8 : x + w + 8])
        extent = [columns.min(), rows.min(), columns.max() + 1, rows.max() + 1]
        np.testing.assert_allclose(extent, [8, 8, w + 8, h + 8], atol=2)


def test_the_demo_hides_the_car_wholly_for_a_while():
    scene = demo_scene()
    shares = [scene.truth(index)[0].visible for index in range(120, 280, 8)]
    assert shares[0] == shares[-1] == 1
    assert sum(share < 0.02 for share in shares) >= 3
    assert {truth.label for truth in scene.truth(200)} == set(gallery_crops())


def test_crossing_vehicles_hide_each_other():
    scene = crossing_scene()
    middle = [truth for index in range(140, 220, 4) for truth in scene.truth(index)]
    assert {truth.id for truth in middle if truth.visible < 0.95} == {2, 4, 6}


def test_endless_traffic_brings_new_vehicles():
    scene = traffic_scene(8)
    early, late = ({truth.id for truth in scene.truth(index)} for index in (0, 10**6))
    assert scene.length is None
    assert 6 <= len(late) <= 8
    assert not early & late


def test_start_and_end_choose_among_the_scenes_frames():
    frames, scene = list(open_scene(0.1, 0.2)), demo_scene()
    assert [(f.index, f.stamp) for f in frames] == [(n, scene.stamp(n)) for n in (3, 4, 5)]
    np.testing.assert_array_equal(frames[0].image, scene.image(3))
