import numpy as np
import pytest
from footage import write_folder

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.recorded import read_detections
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.sources.opening import open_source

CAR = Detection(Box(10.5, 20.0, 30.0, 15.0), 0.75)
HEADER = "frame,stamp,x,y,w,h,score,label\n"


@pytest.fixture
def read(tmp_path):
    write_folder(tmp_path / "clip", [np.zeros((96, 128), np.uint8)] * 4)
    (tmp_path / "det").mkdir()

    def read(text, encoding="utf-8"):
        path = tmp_path / "det" / "det.txt"
        path.write_bytes(text.encode(encoding))
        return read_detections(path, open_source(tmp_path / "clip"))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "3,-1,11.5,21,30,15,0.75,-1,-1,-1\n",
        "My detections\r\n\r\n3 -1 11.5 21 30 15 75\r\n",
        "3 -1 11,5 21 30 15 0,75 -1 -1 -1\n",
        "3\t-1\t11,5\t21\t30\t15\t0,75\n",
        "3;-1;11,5;21;30;15;0,75\n;;;;;;\n",
        "frame,id,bb_left,bb_top,bb_width,bb_height,conf,x,y,z\n3,-1,11.5,21,30,15,0.75,-1,-1,-1",
        "frame,stamp,x,y,w,h,score\n2,0.066666667,10.5,20,30,15,0.75\n",
        "frame,x,y,w,h,score\n-,px,px,px,px,-\n2,10.5,20,30,15,0.75\n",
        "sep=;\nScore;Frame;x1;y1;x2;y2\n75%;2;10,5;20;40,5;35\n",
    ],
)
def test_every_form_gives_the_same_detection(read, text, encoding):
    recorded = read(text, encoding)
    assert [recorded.find(None, index) for index in range(4)] == [[], [], [CAR], []]


def test_labels_are_kept_and_a_header_alone_is_no_detections(read):
    rows = '0,0,10.5,20,30,15,0.75,"van, white"\n0,0,10.5,20,30,15,0.75,\n0,0,1,1,9,9,1,\'=1\n'
    assert [one.label for one in read(HEADER + rows).find(None, 0)] == ["van, white", "", "=1"]
    assert read(HEADER).find(None, 0) == []


def test_spaced_thousands_are_one_number_and_a_code_page_is_not_guessed(read):
    assert read("1;-1;1;1;1 200,5;9;0,5").find(None, 0)[0].box.w == 1200.5
    with pytest.raises(InputError, match="save it as UTF-8"):
        read(HEADER + "0,0,5,5,9,9,1,танк\n", "cp1251")


def test_absent_scores_are_sure_and_margins_keep_their_order(read):
    assert read("1,-1,5,5,9,9,-1").find(None, 0)[0].score == 1
    low, high = read("1,-1,5,5,9,9,-0.4\n1,-1,5,5,9,9,2.5").find(None, 0)
    assert 0 < low.score < 0.45 < high.score < 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("10,20,30,15\n", "neither MOTChallenge's"),
        ("x,y,w,h\n10,20,30,15\n", "needs the columns frame"),
        ("0,-1,5,5,9,9,1\n", "line 1: '0' is no frame"),
        ("1,-1,5,5,9,9,1\n2,-1,5,5", "line 2 has only 4"),
        ("1,-1,5,5,9,9,1\n2,-1,5,five,9,9,1", "line 2: 'five' is not a number"),
        ("1,-1,5,5,-9,9,1\n", "negative size"),
        ("1,-1,0.5,0.5,0.1,0.2,1\n", "shares of the picture"),
        ("5,-1,5,5,9,9,1\n", "not for .*clip: it has detections for 5 frames.* has 4"),
        ("1,-1,500,5,9,9,1\n", "not for .*outside the 128x96 picture"),
        (HEADER + "2,0.2,5,5,9,9,1,car\n", "not for .*frame 2 is at 0.200 s"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_in_one_line(read, text, words):
    with pytest.raises(InputError, match=f"^.*det.txt.*{words}.*$"):
        read(text)


def test_a_shorter_sequences_file_is_told_by_its_seqinfo(read, tmp_path):
    (tmp_path / "seqinfo.ini").write_text("[Sequence]\nseqLength=2\n")
    with pytest.raises(InputError, match="states 2 frames, and the footage has 4"):
        read("1,-1,5,5,9,9,1\n")
