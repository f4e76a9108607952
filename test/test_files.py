import pytest

from sparse_tracking import InputError
from sparse_tracking.io.files import written_whole


def test_a_file_gets_its_name_only_when_it_is_whole(tmp_path):
    path = tmp_path / "new" / "tracks.csv"
    with written_whole(path) as scratch:
        scratch.write_text("whole")
        assert scratch.suffix == ".csv" and not path.exists()
    with pytest.raises(KeyboardInterrupt), written_whole(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(file, file.read_text()) for file in path.parent.iterdir()] == [(path, "whole")]


@pytest.mark.parametrize("name", [".", "file/tracks.csv"])
def test_a_place_that_cannot_be_written_is_refused_before_any_work(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"), written_whole(tmp_path / name):
        pytest.fail("the work began")
