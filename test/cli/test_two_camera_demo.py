import re

from sparse_tracking.tools.cli.main import main


def test_the_demo_keeps_one_list_while_a_camera_is_dazzled(tmp_path, capsys):
    assert main(["demo", "--two-cameras", "--video", str(tmp_path / "demo.mp4")]) == 0
    said = capsys.readouterr().out
    found, wanted, ids, vehicles = map(int, re.findall(r"\d+", said)[:4])
    assert found > 0.7 * wanted and ids <= 2 * vehicles
    assert 20 < int(re.search(r"not valid in (\d+)", said)[1]) < 75
