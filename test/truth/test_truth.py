import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparse_tracking import InputError
from sparse_tracking.io.sources.frame import Pending, Source
from sparse_tracking.tools.truth.matching import TruthOptions, load_truth, sequence_truth

NAN = [np.nan] * 4
BOXES = [[100.5, 50, 20, 30], NAN, [104, 52.25, 21, 31]]


class Blank(Source):
    """Black 320x240 frames at 25 Hz, from a Unix time."""

    def __init__(self, total=3):
        super().__init__(Path("clip"))
        self.total, self.rate = total, 25.0

    def pending(self):
        for index in range(self.total):
            stamp = 1_700_000_000 * 10**9 + index * 40_000_000
            yield Pending(stamp, lambda: np.zeros((240, 320), np.uint8))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("truth")

    def read(content, total=3, name="labels.txt", **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_truth(folder / name, Blank(total), TruthOptions(**options))

    return read


SAME = {
    "otb": "101.5,51,20,30\nNaN,NaN,NaN,NaN\n105,53.25,21,31\n",
    "mixed": "101.5\t51, 20  30\n0 0 0 0\n 105,53.25\t21\t31,\n\n\n",
    "semicolons": "sep=;\n101,5;51;20;30\n;;;\n105;53,25;21;31",
    "tabs and decimal commas": "101,5\t51\t20\t30\n0\t0\t0\t0\n105\t53,25\t21\t31",
    "quoted decimal commas": '"101,5",51,20,30\n0,0,0,0\n105,"53,25",21,31',
    "title and comment": "Boxes of car 4\n\n101.5,51,20,30\n# hidden\n-1,-1,-1,-1\n105,53.25,21,31",
    "blank as absence": "101.5,51,20,30\n\n105,53.25,21,31",
    "absent in part": "101.5,51,20,30\n103,52,0,0\n105,53.25,21,31",
    "vot": "100.5,60,110,50,120.5,70,110,80\n0\n104,52.25,21,31",
    "corners": "xmin,ymin,xmax,ymax\n101.5,51,121.5,81\n,,,\n105,53.25,126,84.25",
    "centres": "cx cy w h\n111.5 66 20 30\nnan nan nan nan\n115.5 68.75 21 31",
    "mot": "1,7,101.5,51,20,30,1,-1,-1,-1\n3,7,105,53.25,21,31,1,-1,-1,-1",
    "mot of eight": "1,7,101.5,51,20,30,1,3\n3,7,105,53.25,21,31,1,3",
    "tlp": "1,101.5,51,20,30,0\n2,9,9,9,9,1\n3,105,53.25,21,31,0",
    "frames from 0": "frame,x,y,w,h\n2,104,52.25,21,31\n0,100.5,50,20,30\n1,,,,",
    "frames from 1": "Frame;Note;Height;Width;Top;Left\n1;a,b;30;20;51;101,5\n3;;31;21;53,25;105",
    "notes": 'frame,note,x,y,w,h\n0,"a\n""b"" c",100.5,50,20,30\n2,5" tall,104,52.25,21,31',
    "units": "frame,x,y,w,h\n-,px,px,px,px\n0,100.5,50,20,30\n2,104,52.25,21,31",
    "units without frames": "x,y,w,h\npx,px,px,px\n101.5,51,20,30\n-,-,-,-\n105,53.25,21,31",
    "row ids": "id,frame,x,y,w,h\n1,0,100.5,50,20,30\n2,2,104,52.25,21,31",
    "seconds": "stamp,x,y,w,h\n1700000000.001,100.5,50,20,30\n1700000000.079,104,52.25,21,31",
    "nanoseconds": "#timestamp [ns],x,y,w,h\n1700000000000000000,100.5,50,20,30\n"
    "1700000000080000000,104,52.25,21,31",
    "sec and nanosec": "sec,nanosec,x,y,w,h\n1700000000,0,100.5,50,20,30\n"
    "1700000000,80000000,104,52.25,21,31",
    "milliseconds from 0": "time_ms,x,y,w,h\n0,100.5,50,20,30\n80,104,52.25,21,31",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", SAME)
def test_every_layout_gives_the_same_boxes(read, name, encoding):
    truth = read(SAME[name].replace("\n", "\r\n").encode(encoding))
    np.testing.assert_allclose(truth.boxes, BOXES)


def test_a_frame_without_a_row_is_absent_in_mot_and_unscored_in_csv(read):
    assert read(SAME["mot"]).labelled.all()
    truth = read(SAME["seconds"])
    assert truth.labelled.tolist() == [True, False, True]
    assert "not scored" in truth.reading


@pytest.mark.parametrize(
    ("content", "named", "options", "first_row"),
    [
        ("11,21,41,61\n" * 3, "--truth-format", {"form": "corners"}, [10, 20, 30, 40]),
        ("11,21,41,61\n" * 3, "--truth-format", {"form": "xywh"}, [10, 20, 41, 61]),
        ("111,5 21,5 9,5 8,5\n" * 3, "--truth-format", {"form": "xywh"}, [110.5, 20.5, 9.5, 8.5]),
        ("1,1 9,1 9,5 1,5\n" * 3, "--truth-format", {"form": "polygon"}, [1, 1, 8, 4]),
        ("a,b,c,d\n" + "51,21,9,8\n" * 3, "--truth-format", {"form": "xywh"}, [50, 20, 9, 8]),
        ("51,21,9,8\n" * 2, "2 boxes, but clip has 3 frames.*--truth-start", {"start": 1}, NAN),
        ("51,21,9,8\n" * 5, "5 boxes.*--truth-start", {"start": 0}, [50, 20, 9, 8]),
        ("1,4,5,5,5,5,1\n1,8,51,21,9,8,1", "--truth-id: 4, 8", {"target": 8}, [50, 20, 9, 8]),
        ("frame,x,y,w,h\n1,51,21,9,8", "--truth-first-frame", {"first_frame": 1}, [50, 20, 9, 8]),
        ("frame,x,y,w,h\n9,51,21,9,8", "--truth-first-frame", {"first_frame": 9}, [50, 20, 9, 8]),
        ("t,x,y,w,h\n0.04,51,21,9,8", "--truth-time-unit", {"time_unit": "s"}, NAN),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, content, named, options, first_row):
    with pytest.raises(InputError, match=f"labels.txt: .*{named}"):
        read(content)
    np.testing.assert_allclose(read(content, **options).boxes[0], first_row)


def test_a_track_csv_counts_from_zero_even_if_its_track_begins_late(read):
    header = "frame,stamp,track_id,state,x,y,w,h,confidence,label,label_probability\n"
    truth = read(header + "1,0.04,1,tracking,51,21,9,8,0.9,,")
    np.testing.assert_allclose(truth.boxes, [NAN, [51, 21, 9, 8], NAN])


def test_the_image_and_the_name_tell_corners_from_sizes(read):
    assert read("201,151,241,181\n" * 3).boxes[0].tolist() == [200, 150, 40, 30]
    otb = read("11,21,41,61\n" * 3, name="groundtruth_rect.txt", pixel_origin=0)
    assert otb.boxes[0].tolist() == [11, 21, 41, 61]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no line of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("51,21,9,8\n51,2l,9,8\n51,21,9,8", "line 2: '2l' is not a number"),
        ("5l,21,9,8\n51,21,9,8\n51,21,9,8", "line 1: '5l' is not a number"),
        ("frame,x,y,w,h\n0,51,21,9,8\n#REF!,51,21,9,8", "line 3: '#REF!' is not a number"),
        ("51,21,9,8\n51,,9,8\n51,21,9,8", "line 2: one of the box's values is missing"),
        ("1.051;21;9;8\n" * 3, "1.051 may have a thousands separator"),
        ("51,21,9,8\n51,21,9\n51,21,9,8", "line 1 has 4 values, but line 2 has 3"),
        ("51,21,9,8\n51,21,-9,8\n51,21,9,8", "line 2: .*negative size"),
        ("51,21,9,8\n51,1e30,9,8\n51,21,9,8", "line 2: 1e\\+30 is too large"),
        ("0,0,0,0\n" * 3, "absent throughout"),
        ("0.5,0.5,0.1,0.2\n" * 3, "must be in pixels"),
        ("1.051;21,5;9;8\n" * 3, "mixes points"),
        ("frame,x,y,w,h\n0,51,21,9,8\n0,52,21,9,8", "lines 2 and 3 are both for frame 0"),
        ("frame,x,y,w,h\n0,51,5,21,9,8", "line 2 has 6 cells, but the header has 5"),
        ("stamp,x,y,w,h\n1600000000.5,51,21,9,8", "match too few frames"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"labels.txt: .*{cause}"):
        read(content)


quarters = st.integers(4, 1000).map(lambda value: value / 4)


@given(
    boxes=st.lists(st.tuples(*[quarters] * 4), min_size=1, max_size=6),
    style=st.sampled_from(
        [(",", "."), ("\t", "."), ("  ", "."), (";", "."), (";", ","), ("\t", ",")]
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    header=st.booleans(),
    absence=st.sampled_from(["NaN", "nan", "0"]),
)
def test_any_spelling_reads_back(read, boxes, style, newline, encoding, header, absence):
    delimiter, mark = style
    rows = [[f"{value:g}".replace(".", mark) for value in box] for box in boxes] + [[absence] * 4]
    text = newline.join(map(delimiter.join, [["x", "y", "w", "h"]] * header + rows))
    truth = read(text.encode(encoding), len(rows), "groundtruth_rect.txt", form="xywh")
    np.testing.assert_allclose(truth.boxes, np.subtract([*boxes, NAN], (1, 1, 0, 0)))


pieces = [*',,;\t \n\n\r"-.#', "0", "1", "25", "3.5", "nan", "1e999", "inf", "x", "\0", "frame"]


@given(st.sampled_from(sorted(SAME)), st.data())
def test_any_damage_gives_sound_boxes_or_a_refusal(read, name, data):
    text = SAME[name]
    for _ in range(data.draw(st.integers(1, 4))):
        place = data.draw(st.integers(0, len(text)))
        junk = "".join(data.draw(st.lists(st.sampled_from(pieces), max_size=3)))
        text = text[:place] + junk + text[place + data.draw(st.integers(0, 6)) :]
    with contextlib.suppress(InputError):
        boxes = read(text).boxes
        present = boxes[~np.isnan(boxes).all(axis=1)]
        assert len(boxes) == 3
        assert np.isfinite(present).all()
        assert (present[:, 2:] > 0).all()


def test_a_lone_number_among_polygons_is_refused(read):
    with pytest.raises(InputError, match="line 2 has only 1 of 8 values"):
        read(SAME["vot"].replace("\n0\n", "\n25\n"))


def test_a_real_sequence_whose_video_understates_its_length(data):
    boxes = sequence_truth(data / "absence" / "Pedestrian3")
    assert boxes[0].tolist() == [153, 101, 25, 53]
    assert (len(boxes), np.isnan(boxes[:, 0]).sum()) == (184, 28)
