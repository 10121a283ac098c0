import re
import subprocess
import sys
from pathlib import Path

import pytest

from sklearn_kbe.__main__ import main


@pytest.mark.long
def test_the_demo_runs_from_any_folder_and_knowledge_lowers_the_error(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-m", "sklearn_kbe"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    rows = re.findall(r"(\d+\.\d+) +(\d+)%", result.stdout.partition("[PLSp]")[2])
    errors = [float(error) for error, _ in rows]
    assert len(errors) == 9
    assert errors[0] > errors[2] > errors[5]
    assert errors[3] > errors[5]
    assert errors[6] > max(errors[7:])
    # The default and the ensemble cover, and the report's RMSE is the size of the default's bars.
    assert min(int(coverage) for _, coverage in rows[-2:]) >= 93
    reported = float(re.findall(r"expect an RMSE of ([\d.]+),", result.stdout)[0])
    assert 1 / 2 < reported / errors[-2] < 2
    assert "after 50 runs" in " ".join(result.stdout.split())
    assert "60/60" in result.stderr
    assert Path(result.stdout.split()[-1]).read_bytes().startswith(b"\x89PNG")


def test_a_small_demo(tmp_path, capsys):
    main(["--runs=6", "--held-out=10", f"--picture={tmp_path / 'slice.png'}"])
    assert "warped maximin design of 6 runs" in capsys.readouterr().out
    assert (tmp_path / "slice.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("flag", "words"), [("--help", "held-out"), ("--runs=2", "at least 5")])
def test_flags(flag, words, capsys):
    with pytest.raises(SystemExit):
        main([flag])
    assert words in "".join(capsys.readouterr())
