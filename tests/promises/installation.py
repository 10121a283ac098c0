"""Build the package and use it outside the checkout. ``make package`` runs these."""

import re
import subprocess
import sys
import tarfile
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest

import sklearn_kbe

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    # The wheel is built from the sdist, which shows that the sdist is complete.
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    return folder


def test_the_archives_hold_what_they_should(dist):
    with zipfile.ZipFile(next(dist.glob("*.whl"))) as wheel:
        info = f"sklearn_kbe-{sklearn_kbe.__version__}.dist-info"
        assert {name.split("/")[0] for name in wheel.namelist()} == {"sklearn_kbe", info}
        assert "sklearn_kbe/py.typed" in wheel.namelist()
        metadata = message_from_bytes(wheel.read(f"{info}/METADATA"))
    assert metadata["License-Expression"] == "BSD-3-Clause"
    assert metadata["Requires-Python"] == ">=3.11"
    assert "KnownBoundaryGPRegressor" in metadata.get_payload()
    with tarfile.open(next(dist.glob("*.tar.gz"))) as source:
        assert {"LICENSE", "tests", "docs"} <= {name.split("/")[1] for name in source.getnames()}


def test_the_demo_and_the_readmes_example_run_from_a_bare_wheel_and_from_git(dist, tmp_path):
    readme = (ROOT / "README.md").read_text("utf-8")
    example, shown = re.search(r"```python\n(.*?)```.*?```text\n(.*?)```", readme, re.S).groups()
    wheel = next(dist.glob("*.whl")).as_uri()
    # Older versions of pip take a git URL only if it names a host.
    repository = ROOT.as_uri().replace("file://", "git+file://localhost")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    python, picture = tmp_path / "venv" / "bin" / "python", tmp_path / "sklearn_kbe_demo.png"
    pip = [python, "-m", "pip"]
    demo = [python, "-m", "sklearn_kbe", "--runs=6", "--held-out=10", "--designs=1"]
    for extra, url in [("", wheel), ("[plot]", repository)]:
        subprocess.run([*pip, "install", "--no-compile", f"sklearn-kbe{extra} @ {url}"], check=True)
        printed = subprocess.check_output(demo, cwd=tmp_path, text=True)
        assert "scikit-learn, tuned" in printed
        assert picture.exists() == bool(extra)
        assert subprocess.check_output([python, "-c", example], cwd=tmp_path, text=True) == shown
        subprocess.run([*pip, "uninstall", "--yes", "sklearn-kbe"], check=True)
