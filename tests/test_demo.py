import re
import subprocess
import sys
from pathlib import Path

import pytest

from sklearn_kbe._demo import main


def test_the_demo_runs_from_any_folder_and_knowledge_lowers_the_error(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-m", "sklearn_kbe"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    rows = re.findall(r"(\d+\.\d+) +(\d+)%", result.stdout.partition("[PLSp]")[2])
    errors = [float(error) for error, _ in rows]
    assert len(errors) == 9
    assert errors[0] > errors[2] > errors[5]
    assert errors[3] > errors[5]
    assert errors[6] > max(errors[7:])
    # The ensemble is the one in the picture. The default alone covers less, and varies by design.
    assert int(rows[-1][1]) >= 88
    assert "after 50 runs" in " ".join(result.stdout.split())
    assert "60/60" in result.stderr
    assert Path(result.stdout.split()[-1]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("flag", "words"), [("--help", "held-out"), ("--runs=2", "at least 5")])
def test_flags(flag, words, capsys):
    with pytest.raises(SystemExit):
        main([flag])
    assert words in "".join(capsys.readouterr())
