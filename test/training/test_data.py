"""From labels to training pictures, the split, and the scores."""

import cv2
import jax
import numpy as np
import pytest
from training.tiny_yolox import scene, write_data_set

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network import NetworkSettings
from sparse_tracking.detection.network.opening import open_model
from sparse_tracking.detection.network.preprocessing import as_bytes
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.view import View, ViewSettings
from sparse_tracking.tools.training import classes, precision
from sparse_tracking.tools.training.dataset import Dataset, open_labelled
from sparse_tracking.tools.training.examples import IGNORED, TrainingFrame
from sparse_tracking.tools.training.finding import find_labelled
from sparse_tracking.tools.training.split import split
from sparse_tracking.tools.truth.options import TruthOptions


def read(path, network, crop="", **options):
    (folder := path.parent / "scratch").mkdir(exist_ok=True)
    model, view = open_model(network, NetworkSettings(size=144)), ViewSettings(crop=crop)
    dataset = Dataset(folder, model, lambda: View(view), TruthOptions(), **options)
    for item in find_labelled([path], None):
        dataset.add(item, open_labelled(item, None, None, None, None))
    return dataset


def example(video="", seconds=0.0, corners=((0, 0, 9, 9),), kinds=(0,)):
    return TrainingFrame(None, np.array(corners, "f"), np.array(kinds), 1.0, True, video, seconds)


def test_deep_frames_are_prepared_as_for_detection_whatever_their_size(tmp_path, network):
    data = write_data_set(tmp_path / "data", "ab", 1)
    cv2.imwrite(str(data / "images/b-000100.png"), cv2.resize(scene(1)[0], (240, 192)))
    first, second = read(data, network).examples
    assert np.abs(first.picture() - as_bytes(scene(0)[0]).astype(int)).mean() < 1
    assert np.allclose(second.corners[:, :2], 1.5 * np.array(scene(1)[1])[:, :2], atol=0.01)
    assert (first.video, second.video) == ("a", "b")
    cropped = read(data, network, "50,0,110,128").examples[0]
    assert cropped.classes.tolist() == [IGNORED, 0, 0]
    assert cropped.corners[1, 0] == pytest.approx(scene(0)[1][1][0] - 50)


def test_unlabelled_frames_are_not_taken_for_empty_ones(tmp_path, network, caplog):
    for part in ("img1", "gt"):
        (tmp_path / "clip" / part).mkdir(parents=True)
    for index in range(12):
        cv2.imwrite(str(tmp_path / f"clip/img1/{index + 1}.png"), scene(index)[0])
    rows = [f"{frame},1,11,11,20,20,1,1,-1" for frame in (1, 2, 3, 5)] + ["1,-1,81,1,60,60,0,1,-1"]
    (tmp_path / "clip/gt/gt.txt").write_text("\n".join(rows))
    examples = read(tmp_path / "clip", network).examples
    assert [one.classes.tolist() for one in examples] == [[0, IGNORED], [0], [0], [], [0]]
    assert "7 frames have no box" in caplog.text and "1 boxes are not learned" in caplog.text
    assert len(read(tmp_path / "clip", network, keep_empty=True).examples) == 12


def test_augmented_boxes_stay_on_their_objects_and_ignored_ones_are_no_background(
    tmp_path, network, monkeypatch
):
    from sparse_tracking.tools.training.augmentation import SHAPE, Augmenter
    from sparse_tracking.tools.training.loss import Cells, detection_loss

    monkeypatch.setattr(
        "sparse_tracking.tools.training.augmentation._retoned", lambda p, _: p[..., None]
    )
    (one,) = read(write_data_set(tmp_path / "data", "a", 1), network).examples
    cells, one = Cells.of(SHAPE, (8, 16, 32)), one._replace(classes=np.array([0, 0, IGNORED]))
    augmenter, random = Augmenter([one], cells, inverted=False), np.random.default_rng(0)
    drawn = [augmenter.draw(random) for _ in range(20)]
    for picture, targets in drawn:
        for left, top, right, bottom in targets.corners[targets.classes >= 0].round().astype(int):
            assert picture[top:bottom, left:right].mean() > 190
    targets = next(targets for _, targets in drawn if not targets.background.all())
    targets = targets._replace(classes=np.full_like(targets.classes, -1))
    logits, loss = (
        np.full((len(cells.centres), 6), -20, "f"),
        jax.jit(detection_loss),
    )
    logits[targets.background == 0, 4] = 5
    assert loss(logits, targets, cells)[0] < 0.01
    assert loss(logits, targets._replace(background=targets.background * 0 + 1), cells)[0] > 5


def test_whole_videos_are_held_out_or_else_an_end_that_is_apart_in_time():
    training, held_out, _ = split([example(video, t) for video in "abcdefg" for t in range(5)])
    assert held_out and not {one.video for one in training} & {one.video for one in held_out}
    training, held_out, reading = split([example("a", frame / 30) for frame in range(3000)])
    assert held_out[0].seconds - training[-1].seconds >= 2
    assert len(held_out) == 200 and "200 of those 450" in reading


def test_classes_are_the_networks_by_name_or_number_or_else_new():
    stock = ["person", "bicycle", "car"]
    chosen = classes.choose({"forklift": 20, "2": 20, "pedestrian": 20, "car": 5}, stock)
    assert (chosen.names, chosen.stock) == (["person", "car", "forklift"], [0, 2, None])
    assert chosen.numbers["2"] == chosen.numbers["car"] and chosen.reported == ["car", "forklift"]
    assert classes.choose({"0": 20, "7": 20}, stock).names == ["class0", "class7"]


def test_average_precision_counts_false_boxes_but_not_those_in_ignored_regions():
    one = example(corners=[(0, 0, 10, 10), (20, 0, 30, 10), (50, 0, 90, 40)], kinds=(0, 0, IGNORED))
    places = ((60, 0.95), (0, 0.9), (100, 0.8), (20, 0.7))
    found = [Detection(Box(x, 0, 10, 10), score, 0, "truck") for x, score in places]
    scores = precision.score([(one, found)], ["car"])
    assert scores.overall == pytest.approx(((51 + 50 * 2 / 3) / 101,) * 2 + (2,))
