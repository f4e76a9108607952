"""The less usual things that CVAT, Datumaro and Label Studio write. The frames are 100x100."""

import json
import logging

import numpy as np
import pytest
from footage import write_folder

from sparse_tracking import InputError
from sparse_tracking.io.sources import dropped
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.truth.matching import TruthFile, TruthOptions

BOX = {"x": 10, "y": 20, "width": 30, "height": 40}
CORNERS = 'xtl="10" ytl="20" xbr="40" ybr="60"'


@pytest.fixture
def read(tmp_path):
    def read(files, frames=3, first=1, **options):
        """Return each frame's scored (id, class, box), the labelled frames and the warnings."""
        clip = write_folder(tmp_path / "clip", [np.zeros((100, 100), np.uint8)] * frames)
        for number in range(frames):
            (clip / f"{number + 1}.png").rename(clip / f"{first + number:05}.png")
        for name, content in files.items():
            (tmp_path / "a" / name).parent.mkdir(parents=True, exist_ok=True)
            text = content if isinstance(content, str) else json.dumps(content)
            (tmp_path / "a" / name).write_text(text, "utf-8")
        source = open_source(clip)
        crowd = TruthFile(tmp_path / "a", source, TruthOptions(**options)).many()
        scored = {
            frame: [(o.target, o.kind, [*np.round(o.box, 6)]) for o in labels if not o.ignored]
            for frame, labels in crowd.frames.items()
        }
        return scored, np.flatnonzero(crowd.labelled).tolist(), "\n".join(source.warnings)

    return read


def car(target="", kind="car"):
    return (target, kind, [10, 20, 30, 40])


def track(number, *frames, kind="car"):
    shapes = [f'<box frame="{f}" outside="{int(f == frames[-1])}" {CORNERS}/>' for f in frames]
    return f'<track id="{number}" label="{kind}">{"".join(shapes)}</track>'


def cvat(*tracks):
    return {"a.xml": f"<annotations>{''.join(tracks)}</annotations>"}


def test_cvats_shapes_are_boxes_without_ids(read):
    scored, _, said = read(cvat(track(0, 0, 1), track(1, 2, 3)))
    assert scored == {0: [car()], 2: [car()]} and "2 boxes are shapes" in said


def test_shapes_among_tracks_and_other_classes_are_counted(read, caplog):
    caplog.set_level(logging.INFO, "sparse_tracking")
    tracks = track(0, 0, 1, 2, 3), track(1, 0, 1, 2, kind="person"), track(2, 0, 1), track(3, 1, 2)
    with dropped.totals():
        scored, *_ = read(cvat(*tracks), classes=("car",))
    assert scored == {frame: [car("0")] for frame in range(3)}
    assert "no id, among tracks: 2" in caplog.text
    assert "person (see --truth-classes): 2" in caplog.text


def test_a_cuboid_is_boxed_and_a_polyline_is_counted(read):
    faces = " ".join(
        f'x{corner}{face}="{x}" y{corner}{face}="{y}"'
        for face, left in ((1, 10), (2, 20))
        for corner, x, y in (
            ("tl", left, 20),
            ("bl", left, 60),
            ("tr", left + 20, 20),
            ("br", left + 20, 60),
        )
    )
    shapes = f'<cuboid label="car" {faces}/><polyline label="lane" points="1,1;9,9"/>'
    scored, _, said = read(cvat(f'<image id="0" name="00001.png">{shapes}</image>'))
    assert scored == {0: [car()]} and "give no box: 1 polyline" in said


def test_cvats_masks_are_targets_and_cocos_crowds_are_counted(read):
    entry = {"bbox": [*BOX.values()], "category_id": 1, "iscrowd": 1}
    document = {
        "images": [{"id": n, "file_name": f"{n:05}.png"} for n in (1, 2)],
        "categories": [{"id": 1, "name": "car"}],
        "annotations": [
            {**entry, "image_id": 1, "attributes": {"occluded": False}},
            {**entry, "image_id": 2},
        ],
    }
    scored, _, said = read({"a.json": document})
    assert scored == {0: [car()], 1: []} and "1 boxes have iscrowd" in said


def mot(*frames):
    rows = "".join(f"{frame},1,10,20,30,40,1,1,1.0\n" for frame in frames)
    return {"gt/gt.txt": rows, "gt/labels.txt": "car"}


@pytest.mark.parametrize(("last", "warned"), [(5, True), (13, True), (20, False)])
def test_mot_rows_that_end_early_may_be_of_every_nth_frame(read, last, warned):
    assert ("with a step" in read(mot(*range(1, last + 1)), 25)[2]) == warned


def test_cvats_mot_numbers_frames_by_their_pictures_names(read):
    assert read(mot(501, 502), first=500)[0] == {1: [car("1")], 2: [car("1")]}


def test_it_asks_where_the_names_or_a_count_could_be_meant(read):
    with pytest.raises(InputError, match="--truth-first-frame 1 or --truth-first-frame 0"):
        read(mot(1, 2), first=0)


def test_boxes_beyond_the_footage_are_counted(read):
    assert "left out 1 true boxes" in read(mot(1, 2), first_frame=2)[2]


def test_frames_that_may_never_have_been_labelled_draw_a_warning(read):
    assert "no box on 17 of its 20 frames" in read(cvat(track(0, 0, 1, 2, 3)), 20)[2]


def test_json_min_has_a_record_an_annotation_and_a_region_a_control(read):
    def record(task, annotation, **controls):
        return {"image": f"/d/{task:05}.png", "id": task, "annotation_id": annotation, **controls}

    both = {"box": [BOX], "label": [{**BOX, "labels": ["Car"]}]}
    older = {"box": [{**BOX, "x": 50}]}
    tasks = [record(1, 7, **both), record(1, 6, **older), record(2, None), record(3, 8)]
    scored, labelled, said = read({"a.json": tasks})
    assert (scored, labelled) == ({0: [car()]}, [0, 2]) and "left out 1 annotations" in said


def test_label_studios_ellipses_are_boxed_and_its_brushes_counted(read):
    ellipse = {"x": 25, "y": 40, "radiusX": 20, "radiusY": 15, "rotation": 90}
    values = [{**ellipse, "ellipselabels": ["car"]}, {"rle": [0], "brushlabels": ["car"]}]
    task = {"data": {"i": "00001.png"}, "annotations": [{"result": [{"value": v} for v in values]}]}
    scored, _, said = read({"a.json": [task]})
    assert scored == {0: [car()]} and "1 brush" in said


def test_ultralytics_keypoints_are_no_polygon_and_a_listed_picture_is_empty(read):
    files = {
        "data.yaml": "names: [car]\nkpt_shape: [2, 3]\n",
        "train.txt": "data/images/train/00001.png\ndata/images/train/00002.png\n",
        "labels/train/00001.txt": "0 0.25 0.4 0.3 0.4 0.2 0.3 2 0 0 0\n",
    }
    assert read(files)[:2] == ({0: [car()]}, [0, 1])


def test_a_class_is_one_class_however_it_is_typed(read):
    files = cvat(track(0, 0, 1, 2, kind="Fire_Truck"), track(1, 0, 1, 2, kind="Don't Care"))
    assert read(files, classes=("FIRE truck",))[0][0] == [car("0", "fire truck")]
