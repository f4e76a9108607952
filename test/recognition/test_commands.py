import csv
import io
from pathlib import Path

import cv2
import numpy as np
import pytest
from footage import clip, write_folder

from sparse_tracking.tools.cli.crops import sources_of
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tracking.recognition.building import is_same_target, source_name
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.views import view_of

STORED = Path(__file__).with_name("gallery_v1.npz")
TARGET = ("--label", "crate", "--box", "30,40,28,20")


@pytest.fixture
def run(capsys):
    def command(*words, status=0):
        assert main(list(map(str, words))) == status
        return capsys.readouterr()

    return command


def test_build_and_classify_an_untidy_folder(tmp_path, crops, run):
    root, out = tmp_path / "crops", tmp_path / "g.npz"
    write_folder(root / "トラック", crops["truck"][:20], ".tif")
    write_folder(root / "voiture, e\u0301te\u0301" / "monday", crops["car"][:4])
    shallow = [np.dstack([view_of(crop).picture] * 3) for crop in crops["car"][4:7]]
    write_folder(root / "voiture, e\u0301te\u0301" / "friday", shallow, ".JPG")
    write_folder(root / "blank", [np.zeros((8, 8), np.uint8)])
    (root / "トラック" / "cut.png").write_bytes(b"\x89PNG")
    (root / "トラック" / "loop").symlink_to(root / "トラック")
    for stray in ("notes.txt", "トラック/Thumbs.db", "トラック/._1.tif"):
        (root / stray).write_text("stray")

    said = run("gallery", "build", root, "--out", out, "--per-class", 12)

    gallery = Gallery.load(out)
    assert gallery.labels == ("voiture, été", "トラック")
    assert np.bincount(gallery.classes).tolist() == [7, 12]
    assert set(gallery.sources) == {"monday", "friday", ""}
    assert "19 of 27 pictures" in said.out
    assert ["トラック", "0", "12", "1.00"] in [line.split() for line in said.out.splitlines()]
    for warning in ("cut.png", "left out class 'blank'", "notes.txt and 1 more"):
        assert warning in said.err

    probes = write_folder(tmp_path / "probes", [crops["car"][20], crops["truck"][22]])
    said = run("classify", out, probes / "1.png", tmp_path / "absent.png", probes, status=1)
    rows = list(csv.DictReader(io.StringIO(said.out)))
    assert [(Path(row["path"]).name, row["label"]) for row in rows] == [
        ("1.png", "voiture, été"),
        ("1.png", "voiture, été"),
        ("2.png", "トラック"),
    ]
    assert all(0.5 < float(row["probability"]) <= 1 for row in rows)
    assert "absent.png" in said.err


def test_build_refuses_what_is_no_gallery_and_keeps_its_inputs(tmp_path, crops, run):
    out = tmp_path / "g.npz"
    flat = write_folder(tmp_path / "all" / "car", crops["car"][:2])
    assert "does not exist" in run("gallery", "build", tmp_path / "no", "--out", out, status=1).err
    assert "FOLDER/<class>" in run("gallery", "build", flat, "--out", out, status=1).err
    said = run("gallery", "build", flat.parent, "--out", flat / "1.png", status=1)
    assert "it is an input" in said.err
    write_folder(tmp_path / "all" / "unknown", crops["bus"][:2])
    assert "'unknown'" in run("gallery", "build", flat.parent, "--out", out, status=1).err
    assert not out.exists()


@pytest.mark.parametrize(
    ("names", "sources"),
    [
        ("cam1_07 cam1_08 cam2_09 cam2_10", "cam1 cam1 cam2 cam2"),
        ("0_20240101 1_20240102 2_20240101 3_20240102", "20240101 20240102 20240101 20240102"),
        ("0_k5b 1_57w 2_k5b 3_57w", "k5b 57w k5b 57w"),
        ("a/x b/x a/y", "a b a"),
    ],
)
def test_file_names_give_the_source(names, sources):
    assert sources_of([Path(f"{name}.png") for name in names.split()]) == sources.split()


def test_add_takes_views_of_the_target_until_it_is_lost(tmp_path, run):
    frames, _ = clip(20)
    gone = np.random.default_rng(1).integers(0, 99, (90, *frames[0].shape), np.uint8)
    source = write_folder(tmp_path / "yard", [*frames, *gone])
    path = tmp_path / "g.npz"
    path.write_bytes(STORED.read_bytes())

    said = run("gallery", "add", path, source, *TARGET, "--views", 8)

    assert "8 views of crate" in said.out
    assert "lost the target" in said.err
    examples = Gallery.load(path).examples()
    assert Gallery.of([e for e in examples if e.label != "crate"]) == Gallery.load(STORED)
    wanted = view_of(frames[0][40:60, 30:58]).picture.ravel()
    for example in (e for e in examples if e.label == "crate"):
        assert example.source == f"{tmp_path.name}/yard#t=0&xywh=30,40,28,20"
        assert np.corrcoef(example.view.picture.ravel(), wanted)[0, 1] > 0.6
    said = run("track", source, "--box", "30,40,28,20", "--gallery", path, "--end", 0.4)
    assert list(csv.DictReader(io.StringIO(said.out)))[-1]["label"] == "crate"


def test_add_makes_a_gallery_and_never_replaces_another_file(tmp_path, run):
    source, path = write_folder(tmp_path / "yard", clip(6)[0]), tmp_path / "g.npz"
    said = run("gallery", "add", path, source, "--label", "a", "--box", "900,9,9,9", status=1)
    assert "outside" in said.err
    assert not path.exists()
    assert "crate or unknown" in run("gallery", "add", path, source, *TARGET).out
    assert Gallery.load(path).labels == ("crate",)
    path.write_text("my notes")
    assert "not a gallery" in run("gallery", "add", path, source, *TARGET, status=1).err
    assert path.read_text() == "my notes"


def test_replace_drops_one_clips_views_and_not_those_of_its_namesake(tmp_path, run):
    frames, path = clip(20)[0], tmp_path / "g.npz"
    monday = write_folder(tmp_path / "monday" / "yard", frames)
    friday = write_folder(tmp_path / "friday" / "yard", [255 - frame for frame in frames])
    for source in (monday, friday):
        run("gallery", "add", path, source, *TARGET, "--views", 6)
    said = run("gallery", "add", path, friday, *TARGET, "--views", 2, "--replace")
    assert "the class has 8" in said.out
    assert "Dropped its 6 earlier views from friday/yard" in said.out
    assert (
        sorted(name.split("#")[0] for name in Gallery.load(path).sources)
        == ["friday/yard"] * 2 + ["monday/yard"] * 6
    )
    run("gallery", "add", path, monday, *TARGET, "--label", "Crate")
    assert list(Gallery.load(path).labels) == ["crate"]


@pytest.mark.parametrize(
    ("old", "same"),
    [
        (source_name("a/b.mp4", 2.5, (12, 10, 30, 22)), True),
        ("a/b.mp4", True),
        (source_name("a/b.mp4", 2.5, (60, 10, 30, 20)), False),
        (source_name("a/b.mp4", 7, (10, 10, 30, 20)), False),
        (source_name("a/b.mp4", 2.5, 3), False),
        ("monday", False),
    ],
)
def test_replace_spares_a_clips_other_vehicles(old, same):
    assert is_same_target(old, source_name("a/b.mp4", 2.5, (10, 10, 30, 20))) == same


def test_enrol_by_a_tracks_id_or_from_its_crops(tmp_path, run):
    frames, boxes = clip(20)
    source, found = write_folder(tmp_path / "yard", frames), tmp_path / "det.txt"
    np.savetxt(
        found,
        [(n, -1, *np.add(box, (1, 1, 0, 0)), 0.9) for n, box in enumerate(boxes, 1)],
        "%g",
        ",",
    )
    same = source, "--fps", 30, "--detections", found
    pointed, built, crops = tmp_path / "a.npz", tmp_path / "b.npz", tmp_path / "sorted" / "crate"
    said = run("gallery", "add", pointed, *same, "--label", "crate", "--track", 2, status=1)
    assert "check --track" in said.err
    run("gallery", "add", pointed, *same, "--label", "crate", "--track", 1)
    run("track", *same, "--crops", crops)
    assert "it exists" in run("track", *same, "--crops", crops, status=1).err
    assert len(list(crops.glob("yard_track1/*.png"))) == 12
    run("gallery", "build", crops.parent, "--out", built)
    for gallery in (pointed, built):
        rows = csv.DictReader(io.StringIO(run("track", *same, "--gallery", gallery).out))
        assert {row["label"] for row in rows} == {"crate"}


def test_folders_that_spell_one_class_differently_are_one_class(tmp_path, run):
    for name in ("Fire_Truck", "fire truck"):
        write_folder(tmp_path / "crops" / name, [frame[40:60, 30:70] for frame in clip(4)[0]])
    run("gallery", "build", tmp_path / "crops", "--out", tmp_path / "g.npz")
    assert len(Gallery.load(tmp_path / "g.npz").labels) == 1


def test_show_lists_and_draws_every_picture(tmp_path, run):
    path = tmp_path / "g.npz"
    path.write_bytes(STORED.read_bytes())
    assert "3. truck" in run("gallery", "show", path).out
    sheet = cv2.imread(str(tmp_path / "g.npz.png"), cv2.IMREAD_GRAYSCALE)
    _, _, blobs, _ = cv2.connectedComponentsWithStats((sheet != sheet[0, 0]).astype(np.uint8))
    assert (blobs[1:, cv2.CC_STAT_WIDTH] == 64).sum() == 24
    said = run("gallery", "show", path, "--out", tmp_path / "sheet.txt", status=1)
    assert "name a picture file" in said.err
