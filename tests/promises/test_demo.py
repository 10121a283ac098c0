import re
import subprocess
import sys
from pathlib import Path

import pytest

from sklearn_kbe.__main__ import main


@pytest.mark.long
def test_the_demo_shows_on_one_screen_what_the_boundaries_are_worth(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-m", "sklearn_kbe"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    *screen, last = result.stdout.splitlines()
    assert len(screen) < 24
    assert max(map(len, screen)) <= 80

    rows = re.findall(r"(yes|no) +([\d.]+) +([\d.]+), ([\d.]+) +(\d+)%", result.stdout)
    assert [row[0] for row in rows] == ["no", "no", "yes", "no", "yes"]
    assert all(float(best) < float(mean) < float(worst) for _, mean, best, worst, _ in rows)
    stock, paper, paper_known, default, default_known = (float(row[1]) for row in rows)
    assert paper > paper_known
    assert stock > default > default_known
    assert min(int(row[-1]) for row in rows[-2:]) >= 93

    answer = " ".join(result.stdout.partition("The boundaries divide")[2].split())
    gains = [float(each) for each in re.findall(r"\d+\.\d", answer)[:3]]
    expected = [paper / paper_known, default / default_known, stock / default_known]
    assert gains == pytest.approx(expected, abs=0.1)
    assert Path(last.split()[-1]).read_bytes().startswith(b"\x89PNG")


def test_a_small_demo(tmp_path, capsys):
    main(["--runs=6", "--held-out=10", "--designs=1", f"--picture={tmp_path / 'errors.png'}"])
    assert "the same 6 runs" in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flag", "words"),
    [("--help", "held-out"), ("--runs=2", "at least 5"), ("--designs=0", "at least 1")],
)
def test_flags(flag, words, capsys):
    with pytest.raises(SystemExit):
        main([flag])
    assert words in "".join(capsys.readouterr())
