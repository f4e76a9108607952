"""Labels as tools export them. The frames are 320x240."""

import contextlib
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from footage import write_folder
from hypothesis import given
from hypothesis import strategies as st

from sparse_tracking import InputError
from sparse_tracking.io import text
from sparse_tracking.io.sources.frame import Pending, Source
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.truth.matching import TruthFile, TruthOptions

NAN = [np.nan] * 4
CAR = {0: (32, 24, 80, 48), 1: (40, 24, 80, 48), 3: (56, 36, 80, 48)}
TRUCK = {1: (160, 120, 64, 60), 2: (168, 120, 64, 60)}
ROWS = [(f, 1, "car", *b) for f, b in CAR.items()] + [(f, 2, "truck", *b) for f, b in TRUCK.items()]


class Blank(Source):
    def __init__(self, total=4, shape=(240, 320), name="clip.mp4"):
        super().__init__(Path(name))
        self.total, self.rate, self.shape = total, 25.0, shape

    def pending(self):
        for index in range(self.total):
            yield Pending(index * 40_000_000, lambda: np.zeros(self.shape, np.uint8))


def corners(x, y, w, h):
    return f'xtl="{x}" ytl="{y}" xbr="{x + w}" ybr="{y + h}"'


def percent(x, y, w, h):
    return {"x": x / 3.2, "y": y / 2.4, "width": w / 3.2, "height": h / 2.4, "rotation": 0}


def on(frame):
    return [row[1:] for row in ROWS if row[0] == frame]


def cvat(body, meta=""):
    head = '<?xml version="1.0" encoding="utf-8"?>\n'
    return {"a.xml": f"{head}<annotations>\n<meta>{meta}</meta>\n{body}\n</annotations>"}


def cvat_video(meta=""):
    tracks = ""
    for target, kind, boxes in ((1, "car", CAR), (2, "truck", TRUCK)):
        shapes = [
            f'<box frame="{f}" outside="{int(f not in boxes)}" {corners(*boxes.get(f, boxes[1]))}/>'
            for f in range(min(boxes), 5)
        ]
        tracks += f'<track id="{target}" label="{kind}s">{"".join(shapes)}</track>'
    return cvat(tracks, meta)


def cvat_images():
    shape = '<box label="{1}" {2}><attribute name="track_id">{0}</attribute></box>'.format
    return cvat(
        "\n".join(
            f'<image id="{f}" name="frame_{f:06}" width="320" height="240">'
            f"{''.join(shape(n, kind, corners(*box)) for n, kind, *box in on(f))}</image>"
            for f in range(4)
        )
    )


def coco(name="{:04}.jpg", first=0, **changes):
    boxes = [
        {"image_id": 9 - f, "category_id": 5 * n, "bbox": box, "attributes": {"track_id": n}}
        for f, n, _, *box in ROWS
    ]
    document = {
        "images": [{"id": 9 - f, "file_name": name.format(f + first)} for f in (2, 0, 3, 1)],
        "categories": [{"id": 5, "name": "car"}, {"id": 10, "name": "truck"}],
        "annotations": boxes,
    }
    return {"a.json": json.dumps(document | changes)}


def yolo(ids=True):
    files = {"data.yaml": "names:\n  0: car\n  1: truck\n", "train.txt": "images/frame_0.png"}
    for f in range(4):
        files[f"labels/train/frame_{f}.txt"] = "".join(
            f"{n - 1} {(x + w / 2) / 320} {(y + h / 2) / 240} {w / 320} {h / 240}"
            f" {n if ids else ''}\n"
            for n, _, x, y, w, h in on(f)
        )
    return files


def studio_video(*sequences, video="/data/upload/1/0a1b2c3d-clip.mp4", **more):
    sequences = sequences or [
        [{"frame": f + 1, "enabled": False, **percent(*box)} for f, box in boxes.items()]
        for boxes in (CAR, TRUCK)
    ]
    results = [
        {"id": kind, "value": {"sequence": sequence, "labels": [kind], **more}}
        for sequence, kind in zip(sequences, ("Car", "Truck"), strict=False)
    ]
    return {"data": {"video": video}, "annotations": [{"result": results}]}


def studio_images(minimal=False):
    tasks = []
    for f in range(4):
        data = {"image": f"/data/upload/1/12345678-{f + 1}.png"}
        values = [{**percent(*box), "rectanglelabels": [kind]} for _, kind, *box in on(f)]
        done = [{"result": [{"value": v} for v in values]}, {"result": [], "was_cancelled": True}]
        full = {"data": data, "annotations": done}
        tasks.append({**data, "annotation_id": f, "label": values} if minimal else full)
    return {"a.json": json.dumps(tasks)}


def rows(form, head=""):
    lines = [
        form.format(
            f=f, F=f + 1, n=n, kind=k, x=x, y=y, X=x + 1, Y=y + 1, w=w, h=h, r=x + w, b=y + h
        )
        for f, n, k, x, y, w, h in ROWS
    ]
    return head + "\n".join(lines)


KITTI = "{f} {n} {kind} 0 1 -1.5 {x} {y} {r} {b} 1.5 1.6 3.9 -4.5 1.8 13.4 -2.1"
WITH_IDS = {
    "cvat video": cvat_video(),
    "cvat images": cvat_images(),
    "cvat mot": {
        "gt/gt.txt": rows("{F},{n},{x},{y},{w},{h},1,{n},1.0"),
        "gt/labels.txt": "car\ntruck",
    },
    "mot": {"gt.txt": rows("{F},{n},{X},{Y},{w},{h},1,{n},-1")},
    "mot of floats": {"gt.txt": rows("{F}.0,{n}.0,{X},{Y},{w},{h},1.0,{n}.0,-1.0")},
    "csv": {"a.csv": rows("{f},{n},{kind},{x},{y},{w},{h}", "frame,id,class,x,y,w,h\n")},
    "coco": coco(),
    "coco from 1": coco("f{}_jpg.rf.0a1b2c.jpg", first=1),
    "yolo tracks": yolo(),
    "kitti": {"0001.txt": rows(KITTI)},
    "studio video": {"a.json": json.dumps([studio_video()])},
}
WITHOUT_IDS = {"yolo": yolo(False), "studio": studio_images(), "studio min": studio_images(True)}
EXPORTS = WITH_IDS | WITHOUT_IDS


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(files, source=None, encoding="utf-8", zipped=False, **options):
        folder = tmp_path_factory.mktemp("export")
        with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                (folder / "a" / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / "a" / name).write_text(content, encoding)
                archive.write(folder / "a" / name, name)
        path = folder / "a" / (next(iter(files)) if len(files) == 1 else "")
        path = folder / "a.zip" if zipped else path
        return TruthFile(path, source or Blank(), TruthOptions(**options))

    return read


def assert_both_vehicles(crowd, scale=1):
    got = sorted((one.kind, f, *one.box) for f, labels in crowd.frames.items() for one in labels)
    assert [row[:2] for row in got] == [(kind, f) for f, _, kind, *_ in ROWS]
    np.testing.assert_allclose([row[2:] for row in got], scale * np.array([r[3:] for r in ROWS]))
    assert crowd.labelled.all()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", EXPORTS)
def test_every_export_gives_the_same_targets(read, name, encoding):
    file = read(EXPORTS[name], encoding=encoding)
    assert (file.several, file.many().identified) == (True, name in WITH_IDS)
    assert_both_vehicles(file.many())


@pytest.mark.parametrize("name", ["cvat video", "cvat mot", "coco", "yolo"])
def test_an_export_need_not_be_unpacked(read, name):
    assert_both_vehicles(read(EXPORTS[name], zipped=True).many())


@pytest.mark.parametrize("name", WITH_IDS)
def test_an_id_chooses_one_target(read, name):
    with pytest.raises(InputError, match=r"--truth-id: (1, 2|2, 1)"):
        read(EXPORTS[name]).one()
    truth = read(EXPORTS[name], target=1).one()
    np.testing.assert_allclose(truth.boxes, [CAR.get(f, NAN) for f in range(4)])
    # In a CSV, no row is no statement.
    assert truth.labelled.tolist() == [True, True, name != "csv", True]


@pytest.mark.parametrize("files", [*WITHOUT_IDS.values(), {"a.txt": "151,21,9,8\n" * 4}])
def test_an_id_is_refused_where_there_are_none(read, files):
    with pytest.raises(InputError, match=r"no ids.*leave --truth-id out"):
        read(files, target=1).one()


def test_an_ignored_mot_row_is_never_scored(read):
    lines = ["1,5,9,9,9,9,0,1,1", "2,5,151,21,9,8,1,1,1", "2,6,9,9,9,9,0,1,1", "2,-1,1,1,9,9,0,0,1"]
    file = read({"gt.txt": "\n".join(lines)})
    assert not file.several
    np.testing.assert_allclose(file.one().boxes, [NAN, [150, 20, 9, 8], NAN, NAN])
    assert file.one().labelled.tolist() == [False, True, True, True]
    flags = [(one.ignored, one.region) for one in file.many().frames[1]]
    assert flags == [(False, False), (True, False), (True, True)]
    with pytest.raises(InputError, match="6 is marked to be ignored"):
        read({"gt.txt": "\n".join(lines)}, target=6).one()


def test_every_class_counts_unless_the_format_or_the_user_says_otherwise(read):
    extra = [(-1, "DontCare"), (3, "Pedestrian"), (4, "Tram")]
    lines = [KITTI.format(f=0, n=n, kind=kind, x=1, y=1, r=9, b=9) for n, kind in extra]
    files = {"0001.txt": "\n".join([rows(KITTI), *lines])}
    crowd = read(files).many()
    assert [(one.ignored, one.region) for one in crowd.frames[0][:2]] == [(0, 0), (1, 1)]
    assert [one.kind for one in crowd.frames[0] if not one.ignored] == ["car", "person"]
    people = read(files, classes=("people",)).many()
    assert [one.kind for one in people.frames[0] if not one.ignored] == ["person"]
    vehicles = read(files, unlabelled=("people",)).many()
    assert [one.kind for one in vehicles.frames[0] if not one.ignored] == ["car"]
    assert (crowd.left_out, vehicles.left_out) == (set(), {"person"})
    with pytest.raises(InputError, match="choose from car, person, truck"):
        read(files, classes=("tank",)).many()


def test_numbered_classes_can_be_named(read):
    bare = {name: content for name, content in yolo().items() if "/" in name}
    assert_both_vehicles(read(bare, names=("car", "truck")).many())
    mot = {"gt.txt": rows("{F},{n},{X},{Y},{w},{h},1,{n},0.5")}
    assert_both_vehicles(read(mot, names=("car", "truck")).many())
    assert not read(mot).many().left_out


def test_class_names_are_read_rightly_or_refused_for_their_encoding(read):
    def files(name):
        return {"a.csv": f"frame,id,class,x,y,w,h\n0,1,{name},150,20,9,8"}

    for name, encoding in (("фура", "utf-8"), ("фура", "utf-16"), ("anhänger", "cp1252")):
        assert [one.kind for one in read(files(name), Blank(), encoding)._file.labels] == [name]
    for name, encoding in (("фура", "cp1251"), ("φορτηγό", "cp1253"), ("公交车", "gbk")):
        with pytest.raises(InputError, match="save it as UTF-8"):
            read(files(name), Blank(), encoding)


def test_pictures_are_matched_by_name(read, tmp_path):
    folder = write_folder(tmp_path / "day", [np.zeros((240, 320), np.uint8)] * 5)
    for number, name in enumerate(("ant", "bee", "cat", "dog", "eel"), 1):
        (folder / f"{number}.png").rename(folder / f"{name}.png")
    names = ["day/dog.jpg", "day/bee.jpg", "night/bee.jpg"]
    images = [{"id": place, "file_name": name} for place, name in enumerate(names)]
    boxes = [{"image_id": place, "bbox": CAR[0]} for place in (0, 2)]
    files = coco(images=images, annotations=boxes)
    truth = read(files, open_source(folder)).one()
    np.testing.assert_allclose(truth.boxes, [NAN, NAN, NAN, CAR[0], NAN])
    assert truth.labelled.tolist() == [False, True, False, True, False]
    with pytest.raises(InputError, match="not numbered as frames"):
        read(files, Blank(name="day.mp4")).one()


def test_cvat_labels_only_the_frames_of_its_job_and_its_size_is_heeded(read):
    job = (
        "<start_frame>1</start_frame><stop_frame>5</stop_frame><frame_filter>step=2</frame_filter>"
    )
    keys = f'<box frame="1" {corners(100, 0, 9, 9)}/><box frame="5" {corners(140, 0, 9, 9)}/>'
    truth = read(cvat(f'<track id="0">{keys}</track>', f"<job>{job}</job>"), Blank(8)).one()
    assert np.flatnonzero(truth.labelled).tolist() == [1, 3, 5]
    assert truth.boxes[truth.labelled, 0].tolist() == [100, 120, 140]
    sized = cvat_video("<original_size><width>320</width><height>240</height></original_size>")
    assert_both_vehicles(read(sized, Blank(shape=(120, 160))).many(), scale=0.5)
    with pytest.raises(InputError, match=r"320x240.*400x240.*--truth-units pixels"):
        read(sized, Blank(shape=(240, 400))).many()
    assert_both_vehicles(read(sized, Blank(shape=(240, 400)), units="pixels").many())


@pytest.mark.parametrize(
    "shape",
    [
        '<box frame="0" xtl="100" ytl="50" xbr="140" ybr="70" rotation="90"/>',
        '<polygon frame="0" points="110,60;120,40;130,60;120,80"/>',
        '<ellipse frame="0" cx="120" cy="60" rx="20" ry="10" rotation="90"/>',
        '<mask frame="0" rle="0, 800" left="110" top="40" width="20" height="40"/>',
    ],
)
def test_any_shape_of_cvat_is_scored_by_the_box_around_it(read, shape):
    boxes = read(cvat(f"<track>{shape}</track>")).one().boxes
    np.testing.assert_allclose(boxes[0], [110, 40, 20, 40])


def test_label_studio_keyframes_rate_and_rotation(read):
    def boxes(total, *keyframes, **more):
        tasks = [studio_video(video="other.mp4"), studio_video(keyframes, **more)]
        return read({"a.json": json.dumps(tasks)}, Blank(total)).one().boxes

    def key(frame, x, enabled, rate=25):
        return {"frame": frame, "enabled": enabled, "time": frame / rate, **percent(x, 0, 40, 20)}

    moving = boxes(7, key(1, 0, True), key(3, 20, False), key(6, 50, True))
    np.testing.assert_allclose(moving[:, 0], [0, 10, 20, np.nan, np.nan, 50, 50])
    # A project that counts five frames a second, of a video that has 25.
    slow = boxes(15, key(1, 0, True, 5), key(3, 100, False, 5), framesCount=3)
    np.testing.assert_allclose(slow[:, 0], [*range(0, 101, 10), *NAN])
    turned = boxes(1, key(1, 100, False) | {"rotation": 90})
    np.testing.assert_allclose(turned, [[80, 0, 20, 40]], atol=1e-9)


def test_vot_counts_pixels_from_zero(read):
    for line in ("110,20,130,20,130,28,110,28", "m110,20,20,8,0,160"):
        assert read({"a.txt": f"{line}\n" * 4}).one().boxes[0].tolist() == [110, 20, 20, 8]
    rectangles = {"groundtruth.txt": "110,20,20,8\n" * 4}
    assert read(rectangles).one().boxes[0, 0] == 109
    assert read(rectangles | {"sequence": "fps=25"}).one().boxes[0, 0] == 110


@pytest.mark.parametrize("head", ["frame,x,y,width,height\n", ""])
def test_boxes_in_percent_are_not_scored_in_silence(read, head):
    files = {"a.csv": head + "".join(f"{f},50.5,10,25,20\n" for f in (1, 2, 3, 4))}
    with pytest.raises(InputError, match="--truth-units percent"):
        read(files).one()
    for units, box in (("percent", [161.6, 24, 80, 48]), ("pixels", [49.5, 9, 25, 20])):
        assert read(files, units=units).one().boxes[0] == pytest.approx(box)
    for header in ("x (%),y (%),w (%),h (%)", "x_pct,y_pct,w_pct,h_pct"):
        boxes = read({"a.csv": header + "\n50,10,25,20" * 4}).one().boxes
        assert boxes[0] == pytest.approx([160, 24, 80, 48])


@pytest.mark.parametrize(
    "row",
    [
        "{},1,11,21,141,61",
        "{},11,21,141,61",
        "{},11,21,141,61,0",
        "11,21,141,61",
        "0.5,0.5,0.25,0.25",
        "{},1,0.5,0.5,0.25,0.25,1,1,1",
    ],
)
def test_every_option_that_an_error_advises_works(read, row):
    files = {"a.txt": "\n".join(map(row.format, (1, 2, 3, 4)))}
    with pytest.raises(InputError) as refusal:
        read(files).one()
    advice = re.findall(r"--truth-(format|units) (\w+)", str(refusal.value))
    assert advice
    for option, value in advice:
        assert read(files, **{option.removesuffix("at"): value}).one().boxes[3, 2] > 20


def test_mot_boxes_are_sizes_even_where_they_could_be_corners(read):
    assert read({"gt.txt": "1,1,11,21,141,61,1,1,1.0"}).one().boxes[0].tolist() == [10, 20, 141, 61]


LAUGHS = '<!DOCTYPE a [<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;">]><annotations>&b;</annotations>'
ENDLESS = [{"frame": frame, **percent(*CAR[0])} for frame in (1, 10**12)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LAUGHS, "entities are not read"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "a.txt">]><a>&b;</a>', "entities are not read"),
        ("<a>" * 100_000, "XML is broken"),
        ("<a>" * 100_000 + "</a>" * 100_000, "export it as CVAT 1.1"),
        ('{"a":' * 100_000, "nested far deeper"),
        ("[" * 100_000, "nested far deeper"),
        ('{"a": "' + '[\\"' * 100_000 + '"}', "neither COCO's nor Label Studio's"),
        ("<a>" + "<b/>" * 3_000_000, "over 3,000,000 elements"),
        ("[" + "{}," * 3_000_001, "over 3,000,000 elements"),
        ("<annotation><object/></annotation>", "export it as CVAT 1.1"),
        ("<annotations><track>", "XML is broken"),
        ('<annotations><track><box frame="0"/></track></annotations>', "'xtl' is missing"),
        ("<annotations/>", "no box to score"),
        ('// a note\n{"images": []}', "JSON is broken"),
        ('{"images": [', "JSON is broken"),
        (coco(annotations=[{"image_id": 9, "bbox": [1, 1, -5, 5]}])["a.json"], "negative size"),
        (coco(annotations=[{"image_id": 1, "bbox": [1, 1, 5, 5]}])["a.json"], "does not list"),
        (json.dumps([studio_video(ENDLESS)]), "frames run from 1 to 1000000000000"),
        (json.dumps([studio_video(video=n) for n in ("a.mp4", "b.mp4")]), r"2 videos \(a, b\)"),
    ],
    ids=lambda value: value[:24],
)
def test_a_broken_or_hostile_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"a.txt: .*{cause}"):
        read({"a.txt": content}).many()


@pytest.mark.parametrize(("start", "mebibytes"), [("<a>", 64), ('{"a"', 64), ("1,2,3,4", 256)])
def test_a_file_past_its_limit_is_refused(tmp_path, start, mebibytes):
    with (tmp_path / "big").open("w") as stream:
        stream.write(start)
        stream.truncate((mebibytes << 20) + 1)
    with pytest.raises(InputError, match=f"limit of {mebibytes} MiB"):
        TruthFile(tmp_path / "big", Blank())


def test_an_archive_is_judged_by_its_unpacked_size(read, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_TABLE", 1 << 20)
    with pytest.raises(InputError, match=r"unpacked, .*limit of 1 MiB"):
        read({"a.txt": "0" * (2 << 20)}, zipped=True)


@given(st.sampled_from(sorted(EXPORTS)), st.data())
def test_any_damage_gives_sound_boxes_or_a_refusal(read, name, data):
    files = dict(EXPORTS[name])
    file = data.draw(st.sampled_from(sorted(files)))
    parts = re.split(r"([\w.]+)", files[file])
    junk = st.sampled_from(["", "0", "-7", "1e999", "NaN", "null", "[]", "{}", "x", "9" * 30])
    parts[data.draw(st.integers(0, len(parts) // 2 - 1)) * 2 + 1] = data.draw(junk)
    with contextlib.suppress(InputError):
        frames = read(files | {file: "".join(parts)}).many().frames
        boxes = np.array([one.box for labels in frames.values() for one in labels])
        assert set(frames) <= {0, 1, 2, 3}
        assert np.isfinite(boxes).all()
        assert (boxes[:, 2:] > 0).all()


@pytest.mark.parametrize(
    ("name", "target", "frame", "box"),
    [
        ("video_2019.xml", 9, 86, (536.35, 41.15, 55.02, 39.99)),
        ("video_2024.xml", 0, 0, (0.19, 200.01, 71.71, 70.05)),
    ],
)
def test_real_exports_of_cvat(data, name, target, frame, box):
    path = data / "formats" / "cvat" / name
    file = TruthFile(path, Blank(300, (1080, 1920)), TruthOptions(target=target))
    assert file.one().boxes[frame] == pytest.approx(box)
    assert sum(map(len, file.many().frames.values())) == path.read_text().count('outside="0"')
