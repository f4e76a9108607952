"""The subspaces, update rule and training crops of `msam`."""

import cv2
import jax
import numpy as np
import pytest
from footage import clip, write_folder

from sparse_tracking import Tracker
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.sparse.models.msam import (
    choose_subspace,
    orthonormalise,
    residuals,
    update_rule,
)


def test_gram_schmidt_is_qr_and_drops_a_dependent_vector():
    vectors = np.random.default_rng(0).normal(size=(4, 9)).astype(np.float32)
    vectors[2] = vectors[0] - 2 * vectors[1]
    basis = np.asarray(jax.jit(orthonormalise)(vectors))
    q, r = np.linalg.qr(vectors[[0, 1, 3]].T)
    np.testing.assert_allclose(basis[[0, 1, 3]], (q * np.sign(np.diag(r))).T, atol=1e-5)
    assert not basis[2].any()


def test_the_subspace_is_spanned_by_the_samples_that_make_up_the_part():
    random = np.random.default_rng(1)
    dictionary = random.normal(size=(20, 36)).astype(np.float32) / 6
    used = dictionary[[3, 8, 15]]
    part, candidates = np.float32([0.7, -0.5, 0.4]) @ used, random.normal(size=(36, 5))
    subspace = jax.jit(choose_subspace, static_argnums=2)(dictionary, part, 3, 0.01)
    centred, spanning = candidates - used.mean(axis=0)[:, None], (used - used.mean(axis=0)).T
    expected = centred - spanning @ np.linalg.lstsq(spanning, centred, rcond=1e-5)[0]
    found = jax.jit(residuals)(subspace, candidates.astype(np.float32))
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert subspace.reliability > 0.95

    narrow = jax.jit(choose_subspace, static_argnums=2)(dictionary, part, 2, 0.01)
    assert narrow.reliability == pytest.approx(np.exp(-0.4 * np.linalg.norm(used[2])), abs=0.02)


def test_the_first_sample_stays_in_the_subspace_only_if_asked():
    dictionary = np.random.default_rng(2).normal(size=(20, 36)).astype(np.float32) / 6
    choose = jax.jit(choose_subspace, static_argnums=(2, 4))
    for first in (False, True):
        subspace = choose(dictionary, dictionary[5:8].mean(axis=0), 3, 0.01, first)
        assert (np.linalg.norm(residuals(subspace, dictionary[:1].T)) < 1e-4) == first


def test_a_changed_part_is_learned_only_beside_a_sure_one():
    likelihoods = np.array([[0.9, 0.6, 0.6], [0.1, 0.6, 0.1]])
    learned, renewed = jax.jit(update_rule)(likelihoods, 0.8, 0.5)
    assert learned.tolist() == [[True, True, False], [False, False, False]]
    assert renewed.tolist() == [[False, True, True], [False, True, False]]


def test_training_crops_join_the_dictionaries(tmp_path):
    frames, boxes = clip(8)
    crop = frames[0][40:60, 30:58]
    folder = write_folder(tmp_path / "crops", [crop.astype(np.uint16) * 200, 255 - crop])
    (folder / "notes.txt").write_text("not a picture")
    tracker = Tracker("msam", settings={"msam.training": str(folder), "msam.context": 1.0})
    tracker.init(frames[0], boxes[0])
    templates = tracker.explain(frames[0]).templates
    likeness = [np.corrcoef(templates[0].ravel(), t.ravel())[0, 1] for t in templates[-2:]]
    assert likeness[0] > 0.7
    assert likeness[1] < -0.7
    assert overlap([tracker.update(frame).box for frame in frames[1:]], boxes[1:]).min() > 0.7
    np.testing.assert_array_equal(tracker.explain(frames[-1]).templates[-2:], templates[-2:])


def test_unusable_training_crops_are_named(tmp_path):
    with pytest.raises(InputError, match="missing is not a folder"):
        Tracker("msam", settings={"msam.training": str(tmp_path / "missing")})
    with pytest.raises(InputError, match="holds no pictures"):
        Tracker("msam", settings={"msam.training": str(tmp_path)})
    (tmp_path / "cut.png").write_bytes(cv2.imencode(".png", clip(1)[0][0])[1].tobytes()[:60])
    with pytest.raises(InputError, match=r"cut\.png is damaged"):
        Tracker("msam", settings={"msam.training": str(tmp_path)})
