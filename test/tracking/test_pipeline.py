import functools

import cv2
import numpy as np
import pytest
from yard import SHAPE, STEP, box_of, fit, picture

from sparse_tracking import InputError, Tracker
from sparse_tracking.api.pipeline import Pipeline
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.scene.world import crossing_scene, demo_scene, gallery_crops
from sparse_tracking.tracking.recognition.building import build_gallery


def car(index):
    return ("car", 40 + 1.5 * index, 90)


def run(frames, box=None, **options):
    pipeline = Pipeline(Tracker, box, **options)
    return [pipeline.process(frame, index * STEP) for index, frame in enumerate(frames)]


def assert_holds(tracks, vehicle):
    assert [(track.id, track.result.state) for track in tracks] == [(1, "tracking")]
    assert fit(tracks[0].result.box, vehicle) > 0.6


def follow_scene(scene, make_tracker=Tracker):
    """Return the pairs of vehicle and track that ever coincided, and each frame's tracks."""
    pipeline, pairs, frames = Pipeline(make_tracker), set(), []
    for frame in scene:
        frames.append(pipeline.process(frame.image, frame.stamp))
        pairs |= {
            (truth.id, track.id)
            for truth in scene.truth(frame.index)
            for track in frames[-1]
            if truth.visible > 0.9 and overlap(track.result.box, truth.box) > 0.5
        }
    return pairs, frames


def test_the_demo_car_is_lost_behind_the_trees_and_comes_back_with_its_id_and_class():
    make_tracker = functools.partial(Tracker, gallery=build_gallery(gallery_crops()))
    pairs, frames = follow_scene(demo_scene(), make_tracker)
    assert pairs == {(1, 1), (2, 2), (3, 3), (4, 4)}
    assert all(tracks[0].result.state != "tracking" for tracks in frames[185:212])
    assert frames[250][0].result.state == "tracking"
    labels = [track.result.vehicle_class.label for track in frames[300]]
    assert labels == ["car", "truck", "bus", "van"]


def test_crossing_vehicles_keep_one_id_each():
    pairs, frames = follow_scene(crossing_scene())
    assert len(pairs) == len(dict(pairs)) == 6
    assert len({track.id for tracks in frames for track in tracks}) == 6


@pytest.mark.parametrize("way", [(1, 0), (-1, 0), (0, 1), (0, -1)])
def test_a_target_that_leaves_is_retired_or_with_a_box_kept_as_unseen(way):
    vehicles = [("car", 120 + 4 * way[0] * i, 90 + 3 * way[1] * i) for i in range(-8, 55)]
    frames = [picture(index, vehicle) for index, vehicle in enumerate(vehicles)]
    found = run([*map(picture, range(100, 110)), *frames])
    assert_holds(found[28], vehicles[18])
    assert found[-1] == []
    kept = run(frames, box_of(*vehicles[0]))
    assert all(tracks[0].result.state != "tracking" for tracks in kept[-15:])


def test_a_covered_lens_loses_the_target_calmly_and_it_is_found_after():
    frames = [picture(i, car(i)) for i in range(100)]
    frames[15:75] = 28_000 + np.random.default_rng(0).normal(0, 10, (60, *SHAPE))
    found = run(frames, box_of(*car(0)))
    covered = [tracks[0].result for tracks in found[15:75]]
    assert covered[-1].state == "lost"
    assert all(result.state != "tracking" for result in covered)
    assert np.isfinite([(*result.box, result.confidence) for result in covered]).all()
    assert max(result.box.size for result in covered) < 1.2 * box_of(*car(0)).size
    assert_holds(found[85], car(85))


@pytest.mark.parametrize("frozen", [60, 0], ids=["identical frames", "gap"])
@pytest.mark.parametrize("boxed", [True, False])
def test_a_track_survives_a_shutter(frozen, boxed):
    frames = [picture(i, car(i)) for i in range(30)]
    frames += [frames[-1]] * frozen + [picture(i, car(i)) for i in range(90, 100)]
    if boxed:
        found = run(frames, box_of(*car(0)))
    else:
        found = run([*map(picture, range(100, 110)), *frames])
    assert_holds(found[-1], car(99))


def test_a_track_survives_a_gain_jump():
    frames = [picture(i, car(i)) - 27_000.0 for i in range(30)]
    for frame in frames[15:]:
        frame[:] = 0.3 * frame + 100
        frame[:40, 200:] = 4000
    for index, tracks in enumerate(run(frames, box_of(*car(0)))):
        assert_holds(tracks, car(index))


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_track_survives_a_change_of_resolution(factor):
    frames = [*map(picture, range(100, 110)), *(picture(i, car(i)) for i in range(70))]
    frames[35:] = [cv2.resize(frame, None, fx=factor, fy=factor) for frame in frames[35:]]
    (track,) = run(frames)[-1]
    assert (track.id, track.result.state) == (1, "tracking")
    assert fit(np.divide(track.result.box, factor), car(69)) > 0.6


def test_a_vehicle_that_parks_keeps_its_track():
    frames = [*map(picture, range(300, 310)), *(picture(i, car(min(i, 40))) for i in range(230))]
    assert_holds(run(frames)[-1], car(40))


def test_a_lost_track_waits_for_its_own_vehicle_even_if_that_stands_still():
    others = [[("bus", 70, 90), ("truck", 170, 40), ("van", 60 + i, 140)] for i in range(70)]
    home = ("car", 200, 100)
    frames = [picture(i, car(i)) for i in range(15)]
    frames += [picture(i, *others[i]) for i in range(15, 55)]
    frames += [picture(i, *others[i], home) for i in range(55, 65)]
    found = run(frames, box_of(*car(0)))
    assert all(tracks[0].result.state != "tracking" for tracks in found[18:55])
    assert_holds(found[-1], home)


def test_without_a_detector_the_pipeline_is_the_tracker():
    frames, tracker = [picture(i, car(i)) for i in range(8)], Tracker()
    alone = [tracker.init(frames[0], box_of(*car(0))), *map(tracker.update, frames[1:])]
    assert [t[0].result for t in run(frames, box_of(*car(0)), detector=None)] == alone


def test_a_first_box_outside_the_frame_is_refused():
    with pytest.raises(InputError, match="wholly outside the 240x180 image"):
        run([picture(0)], (300, 10, 20, 20))
