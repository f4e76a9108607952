import numpy as np
import pytest
import scipy.optimize
import scipy.special

from sparse_tracking.tools.cli.crops import folder_examples
from sparse_tracking.tracking.recognition import sparse
from sparse_tracking.tracking.recognition.building import build_gallery, select_gallery
from sparse_tracking.tracking.recognition.classifier import Classifier
from sparse_tracking.tracking.recognition.recipes import KINDS, LOOKS
from sparse_tracking.tracking.recognition.settings import RecognitionSettings
from sparse_tracking.tracking.recognition.validation import (
    NEVER_HELD_OUT,
    assign_folds,
    balanced_accuracy,
    calibrate,
    confusion,
)
from sparse_tracking.tracking.recognition.views import view_in, view_of


def fitted(gallery, **settings):
    return Classifier(gallery, RecognitionSettings(**settings), "cpu")


@pytest.mark.parametrize("kind", ["sparse", "ppca"])
def test_vehicles_are_named_from_other_views(gallery, sightings, kind):
    classifier = fitted(gallery, classifier=kind)
    assert classifier.recipe == LOOKS
    assert classifier.confusion.sum() == len(gallery)
    assert balanced_accuracy(classifier.confusion) > 0.95
    assert set(sightings) == set(gallery.labels)
    for label, seen in sightings.items():
        for image, box in seen:
            loose = box._replace(x=box.x - 0.04 * box.w, h=1.08 * box.h)
            reading = classifier.read(view_in(image, loose))
            assert gallery.labels[reading.probabilities.argmax()] == label
            assert reading.strangeness < 1
    noise = view_of(np.random.default_rng(0).random((30, 50)))
    assert classifier.read(noise).strangeness > 1


def test_a_gallery_that_cannot_tell_its_classes_apart_says_so(crops):
    """The same vehicles under two names: cross-validation must not meet a picture's own copies."""
    mixed = [crop for own in crops.values() for crop in own]
    np.random.default_rng(0).shuffle(mixed)
    classifier = fitted(build_gallery({"a": mixed[:40], "b": mixed[40:80]}))
    assert classifier.recipe == KINDS
    assert balanced_accuracy(classifier.confusion) < 0.7
    sure = [classifier.read(view_of(crop)).probabilities.max() for crop in mixed[80:]]
    assert np.mean(sure) < 0.7


@pytest.mark.parametrize("kind", ["sparse", "ppca"])
def test_one_picture_a_class_is_enough_to_run(crops, kind):
    classifier = fitted(build_gallery(crops, per_class=1), classifier=kind)
    assert not classifier.confusion.any()
    guesses = [classifier.read(view_of(crop)).probabilities.argmax() for crop in crops["truck"]]
    assert np.bincount(guesses).argmax() == 2


def test_the_kernel_code_is_the_constrained_optimum():
    offsets = np.random.default_rng(0).normal(0, 0.07, (48, 130)).astype(np.float32)
    used = np.arange(48) < 30
    points = np.vstack([offsets[used], np.zeros(130)])
    kernel = np.exp(-sparse._FALLOFF * ((points[:, None] - points) ** 2).sum(axis=2))

    def cost(code):
        signed = np.append(code, -1)
        return signed @ kernel @ signed + sparse._PENALTY * code.sum()

    best = scipy.optimize.minimize(cost, np.zeros(30), bounds=[(0, None)] * 30)
    code = np.asarray(sparse.kernel_code(offsets, used))
    assert code.min() >= 0
    assert not code[~used].any()
    assert cost(code[used]) == pytest.approx(best.fun, rel=0.01)


def test_a_source_is_held_out_whole_unless_its_class_has_no_other():
    classes = np.repeat([0, 0, 0, 1, 1, 2, 3], [4, 4, 4, 3, 3, 10, 1])
    sources = np.repeat(list("abcabzy"), [4, 4, 4, 3, 3, 10, 1])
    folds = assign_folds(classes, sources)
    whole = [set(folds[sources == name]) for name in "abc"]
    assert [len(own) for own in whole] == [1, 1, 1]
    assert len(set.union(*whole)) == 3
    assert folds[classes == 2].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    assert folds[-1] == NEVER_HELD_OUT


def test_calibration_recovers_the_true_posterior_whatever_the_classes_counts():
    classes = np.repeat([0, 1, 2], [3000, 1000, 300])
    scores = np.eye(3)[classes] + np.random.default_rng(0).normal(0, 0.6, (len(classes), 3))
    found = calibrate(scores, classes).probabilities(scores)
    assert np.abs(found - scipy.special.softmax(scores / 0.6**2, axis=1)).mean() < 0.015


def test_real_thermal_kinds_from_other_videos(data):
    gallery = select_gallery(folder_examples(data / "classes/flir/train")[0])
    probes, _ = folder_examples(data / "classes/flir/test")
    probes = [probe for probe in probes if probe.label != "motorcycle"]
    classifier = fitted(gallery)
    truth = np.array([gallery.labels.index(probe.label) for probe in probes])
    odds = np.array([classifier.read(probe.view).probabilities for probe in probes])
    assert classifier.recipe == KINDS
    assert balanced_accuracy(confusion(truth, odds.argmax(axis=1), 6)) >= 0.6
    assert odds.max(axis=1).mean() == pytest.approx((odds.argmax(axis=1) == truth).mean(), abs=0.1)
