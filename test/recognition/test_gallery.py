import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparse_tracking import InputError
from sparse_tracking.tracking.recognition import gallery as gallery_module
from sparse_tracking.tracking.recognition.building import build_gallery, extend_gallery
from sparse_tracking.tracking.recognition.classifier import Classifier
from sparse_tracking.tracking.recognition.gallery import Example, Gallery
from sparse_tracking.tracking.recognition.selection import representatives
from sparse_tracking.tracking.recognition.settings import RecognitionSettings
from sparse_tracking.tracking.recognition.views import view_in, view_of

# Six crops a class of the generated scene. Every release must read it: never write it again.
VERSION_1 = Path(__file__).with_name("gallery_v1.npz")


def rewritten(path, **changes):
    with np.load(VERSION_1) as archive:
        arrays = {**archive, **changes}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    return path


def test_a_version_1_file_still_names_the_scenes_vehicles(sightings):
    stored = Gallery.load(VERSION_1)
    assert stored.labels == ("bus", "car", "truck", "van")
    assert stored.pictures.shape == (24, 64, 64)
    classifier = Classifier(stored, RecognitionSettings(), "cpu")
    for label, seen in sightings.items():
        odds = np.mean([classifier.read(view_in(*one)).probabilities for one in seen], axis=0)
        assert stored.labels[odds.argmax()] == label


def test_saving_keeps_everything_and_writes_the_layout_of_version_1(tmp_path, crops):
    gallery = build_gallery({"грузовик": crops["truck"][:3], "車": crops["car"][:2]})
    path = tmp_path / "no suffix"
    gallery.save(path)
    loaded = Gallery.load(path)
    assert loaded == gallery != Gallery.load(VERSION_1)
    assert hash(loaded) == hash(gallery)
    assert Gallery.of(loaded.examples()) == gallery
    assert tuple(loaded.sizes[0]) == crops["truck"][0].shape[::-1]
    with np.load(path) as new, np.load(VERSION_1) as old:
        assert {n: new[n].dtype.char for n in new} == {n: old[n].dtype.char for n in old}


def test_a_gallery_cannot_be_changed(gallery):
    with pytest.raises(ValueError, match="read-only"):
        gallery.pictures[0] = 0


def test_a_failed_save_leaves_the_old_file(tmp_path, gallery, monkeypatch):
    def fill_the_disk(stream, **_):
        stream.write(b"PK")
        raise OSError(28, "No space left on device")

    path = tmp_path / "g.npz"
    path.write_bytes(VERSION_1.read_bytes())
    monkeypatch.setattr(np, "savez_compressed", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        gallery.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == VERSION_1.read_bytes()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2, "pictures": None}, "version 2, newer .* upgrade"),
        ({"version": 0}, "damaged"),
        ({"version": "one"}, "damaged"),
        ({"format": None}, "not a gallery"),
        ({"sizes": None}, "damaged.*sizes"),
        ({"sizes": np.zeros((24, 2), "f")}, "sizes must be positive"),
        ({"levels": np.full((24, 2), np.nan, "f")}, "finite"),
        ({"pictures": np.zeros((24, 8, 8), "u1")}, "pictures should be"),
        ({"classes": np.arange(24, dtype="i4")}, "every picture a class"),
        ({"labels": ["a", "a", "b", "c"]}, "repeat"),
        ({"labels": "abcd"}, "not a list"),
        ({"labels": [1, 2, 3, 4]}, "class name"),
        ({"labels": np.array(["a", "b", "c", "d"], object)}, "pickle"),
    ],
)
def test_a_wrong_file_is_refused_by_name_and_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=message) as refusal:
        Gallery.load(rewritten(tmp_path / "odd.npz", **changes))
    assert "odd.npz" in str(refusal.value)


def test_other_files_are_refused(tmp_path, monkeypatch):
    plain = io.BytesIO()
    np.save(plain, np.arange(3))
    for content in (b"", b"text", plain.getvalue(), VERSION_1.read_bytes()[:5000]):
        (tmp_path / "g.npz").write_bytes(content)
        with pytest.raises(InputError, match="damaged or is not a gallery"):
            Gallery.load(tmp_path / "g.npz")
    for path in (tmp_path / "absent.npz", tmp_path):
        with pytest.raises(InputError, match="cannot read gallery"):
            Gallery.load(path)
    with zipfile.ZipFile(VERSION_1) as archive:
        monkeypatch.setattr(
            gallery_module, "_MOST_BYTES", archive.getinfo("pictures.npy").file_size
        )
    with pytest.raises(InputError, match="would unpack to more"):
        Gallery.load(VERSION_1)


@given(place=st.integers(-600, 900), flip=st.integers(1, 255))
def test_a_changed_byte_is_noticed_or_harmless(tmp_path_factory, place, flip):
    content = bytearray(VERSION_1.read_bytes())
    content[place] ^= flip
    path = tmp_path_factory.getbasetemp() / "changed.npz"
    path.write_bytes(content)
    try:
        assert Gallery.load(path) == Gallery.load(VERSION_1)
    except InputError as error:
        assert "changed.npz" in str(error)


@pytest.mark.parametrize("label", ["unknown", "", " ", "two\nlines"])
def test_some_names_cannot_be_classes(crops, label):
    with pytest.raises(InputError, match="class"):
        build_gallery({label: crops["car"][:1]})


def test_a_view_ignores_depth_gain_and_channels(crops):
    crop = crops["van"][0]
    for other in (crop * 0.01 - 70, crop.astype(np.int32), np.dstack([crop] * 3)):
        assert np.abs(view_of(other).picture.astype(int) - view_of(crop).picture).max() <= 1
    assert view_of(np.full((9, 9), 7.3)).is_flat
    assert view_of(np.full((9, 9), np.nan)).is_flat


def test_a_long_stop_does_not_crowd_out_other_views(crops):
    views = [view_of(crops[label][0]).picture for label in crops]
    noise = np.random.default_rng(0).integers(0, 4, (200, 64, 64), np.uint8)
    stop = list(views[0] // 2 + noise)
    chosen = representatives([*stop, *views[1:]], 4)
    assert chosen[0] < 200
    assert chosen[1:] == [200, 201, 202]


def test_classes_are_bounded_and_repeats_dropped(crops):
    gallery = build_gallery({"car": crops["car"], "bus": crops["bus"][:2] * 5}, per_class=7)
    assert np.bincount(gallery.classes).tolist() == [2, 7]
    static = gallery.static_templates()
    assert static.crops.shape == (7, 64, 64)
    assert static.classes.tolist() == [0, 0, 1, 1, 1, 1, 1]


def test_extending_leaves_other_classes_alone(gallery, crops):
    more = [Example("car", view_of(crop[1:]), "second") for crop in crops["car"]]
    assert np.bincount(extend_gallery(gallery, more).classes).tolist() == [24, 48, 24, 24]
    assert np.bincount(extend_gallery(gallery, more, 9).classes).tolist() == [24, 9, 24, 24]
    assert extend_gallery(gallery, gallery.examples()[:5]) == gallery
