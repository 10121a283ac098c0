"""A simulator that is a program on a queue: its requests, and the studies that go through them."""

import os
import pickle
import re
import runpy
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from queues import X, asked

from sklearn_kbe import (
    Boundary,
    ExternalSimulator,
    KnownBoundaryGPRegressor,
    RunsPending,
    SimulatorError,
    emulate,
    emulate_boundary,
    run_simulator,
)

PROGRAM = """
import csv, math, sys

def simulate(rate, phase):
    if rate + phase / 6 > 1.3:
        raise ArithmeticError
    return math.exp(-2 * rate) * math.sin(phase), rate * phase

if __name__ == "__main__":
    with open(sys.argv[1]) as inputs, open(sys.argv[2], "w") as results:
        print("run,height,mass", file=results)
        for row in reversed(list(csv.DictReader(inputs))):
            try:
                outputs = simulate(float(row["rate"]), float(row["phase"]))
            except ArithmeticError:
                outputs = ["failed"]
            print(row["run"], *outputs, sep=",", file=results)
"""
SCRIPT = """
import pickle, runpy, sys, warnings
import numpy as np, pandas as pd
from sklearn_kbe import Boundary, ExternalSimulator, KnownBoundaryGPRegressor, RunsPending, emulate
from sklearn_kbe.analysis import history_match

simulate = runpy.run_path("program.py")["simulate"]

def direct(x):
    return dict(zip(["height", "mass"], simulate(float(x["rate"]), float(x["phase"]))))

warnings.simplefilter("ignore")
task, way = sys.argv[1:]
simulator = ExternalSimulator("runs") if way == "queue" else direct
bounds = {"rate": (0, 1), "phase": (0, 6)}
known = [Boundary({"rate": 0}, lambda X: np.sin(X["phase"]), outputs=["height"])]
# Each call repeats the earlier fits. Without a search they are quick, and still steer the designs.
options = {"vectorized": False, "estimator": KnownBoundaryGPRegressor(optimizer=None)}
try:
    if task == "emulate":
        model = emulate(simulator, bounds, known, 12, batches=[4, 4], **options)
        prediction = model.predict(pd.DataFrame({"rate": [0.5], "phase": [1.0]}))
        found = model.X_train_, model.X_failed_, prediction
    else:
        options |= {"n_runs": 12, "n_waves": 2}
        match = history_match(simulator, bounds, known, {"height": 0.3}, 1e-4, **options)
        found = match.X_, match.y_, match.remaining_, match.sample(5)
except RunsPending as pending:
    print(pending.inputs_file, pending.results_file, sep="\\n")
else:
    with open(way, "wb") as file:
        pickle.dump(found, file)
"""


@pytest.mark.long
@pytest.mark.parametrize(("task", "n_requests"), [("emulate", 3), ("match", 2)])
def test_a_study_through_a_program_in_new_processes_is_the_direct_one(
    task, n_requests, tmp_path, monkeypatch
):
    def python(*arguments):
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, text=True)

    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "study.py").write_text(SCRIPT)
    for _ in range(n_requests):
        python("program.py", *python("study.py", task, "queue").splitlines())
    assert not python("study.py", task, "queue")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["study.py", task, "direct"])
    runpy.run_path("study.py")
    queue, direct = (pickle.loads((tmp_path / way).read_bytes()) for way in ("queue", "direct"))
    for through_files, expected in zip(queue, direct, strict=True):
        assert_array_equal(through_files, expected)
        assert np.size(expected)


def test_the_inputs_file_has_every_digit_and_a_name_for_each_replicate(tmp_path):
    design = pd.DataFrame([[1 / 3, 2], [1 / 3, 2], [1e-300, 1e22]], columns=["=cost", "a,b"])
    pending, names = asked(tmp_path, design)
    table = pd.read_csv(pending.inputs_file, dtype=str)
    assert list(table) == ["run", "'=cost", "a,b"]
    assert_array_equal(table.iloc[:, 1:].map(float), design)
    assert pending.n_pending == len(set(names)) == 3
    assert names[0] == asked(tmp_path / "other", design[:1])[1][0]
    assert str(pickle.loads(pickle.dumps(pending))) == str(pending)

    table.assign(y=[4, 5, 6]).to_csv(pending.results_file)
    assert list(ExternalSimulator(tmp_path)(design)["y"]) == [4, 5, 6]


def test_only_runs_with_no_row_are_asked_for_again_and_no_file_changes(tmp_path):
    first, names = asked(tmp_path)
    assert asked(tmp_path)[0].inputs_file == first.inputs_file
    first.results_file.write_text(f"run,y\n{names[2]},3\n{names[0]},failed\n")
    before = {path: path.read_bytes() for path in tmp_path.glob("*.csv")}
    second, again = asked(tmp_path)
    assert again == [names[1]]
    second.results_file.write_text(f"Y,run\n2,{names[1]}\n")
    with pytest.raises(SimulatorError, match="1 of 3 runs failed, in rows 0"):
        run_simulator(ExternalSimulator(tmp_path), X)
    (tmp_path / "results-retry.csv").write_text(f"run,y\n{names[0]},1\n")
    assert list(run_simulator(ExternalSimulator(tmp_path), X)["y"]) == [1, 2, 3]
    assert before == {path: path.read_bytes() for path in before}


@pytest.mark.parametrize("key", [0, "rate"])
def test_a_boundary_may_be_a_program_too(tmp_path, key):
    costly = Boundary({key: 0.0}, ExternalSimulator(tmp_path))
    bounds = {"rate": (0, 1), "phase": (0, 2)}
    with pytest.raises(RunsPending) as caught:
        emulate_boundary(costly, bounds, 10)
    runs = pd.read_csv(caught.value.inputs_file)
    assert not runs["rate"].any()
    runs.assign(y=np.sin(runs["phase"])).to_csv(caught.value.results_file, index=False)
    rows = pd.DataFrame([[0.0, 1.0]], columns=list(bounds))
    found = emulate_boundary(costly, bounds, 10).function(rows if key else rows.to_numpy())
    assert_allclose(found, [[np.sin(1)]], atol=1e-4)


def submit(pending):
    runs = pd.read_csv(pending.inputs_file)
    runs.assign(y=np.sin(runs.iloc[:, 1:].sum(axis=1))).to_csv(pending.results_file, index=False)


@pytest.mark.parametrize("name", [" =1+1", "\t=1+1", "\n@A1"])
def test_a_name_that_a_spreadsheet_would_run_stays_text(name, tmp_path):
    pending, _ = asked(tmp_path, X.rename(columns={"rate": name}))
    assert list(pd.read_csv(pending.inputs_file))[1] == f"'{name}"
    submit(pending)
    assert list(ExternalSimulator(tmp_path)(X.rename(columns={"rate": name}))) == ["y"]


def test_a_study_without_a_seed_goes_on_with_the_design_that_it_asked_for(tmp_path):
    def study():
        options = {"estimator": KnownBoundaryGPRegressor(optimizer=None), "random_state": None}
        return emulate(ExternalSimulator(tmp_path), [(0, 1)] * 2, [], 6, batches=[2], **options)

    for n_runs in (6, 2):
        with pytest.raises(RunsPending, match=f"^{n_runs} run") as caught:
            study()
        submit(caught.value)
    assert len(study().X_train_) == 8


def test_a_design_that_is_new_at_every_call_is_named_and_then_refused(tmp_path):
    rng = np.random.default_rng(0)
    submit(asked(tmp_path, rng.random((3, 2)))[0])
    second, _ = asked(tmp_path, rng.random((3, 2)))
    assert "not the runs of inputs-001.csv" in str(second)
    submit(second)
    with pytest.raises(ValueError, match="without a seed"):
        run_simulator(ExternalSimulator(tmp_path), rng.random((3, 2)))
    assert len(list(tmp_path.glob("inputs*"))) == 2


def test_designs_whose_results_are_taken_may_follow_each_other(tmp_path):
    for scale in range(1, 5):
        pending, _ = asked(tmp_path, scale * X)
        assert "seed" not in str(pending)
        submit(pending)
        assert_allclose(ExternalSimulator(tmp_path)(scale * X)["y"], np.sin(scale * X.sum(axis=1)))


def test_scripts_that_share_a_folder_get_a_file_each_written_once(tmp_path):
    designs = [scale * X for scale in range(1, 7)]
    with ThreadPoolExecutor(len(designs)) as pool:
        at_once = list(pool.map(lambda design: asked(tmp_path, design)[0], designs))
    in_turn = [asked(tmp_path, design)[0] for design in designs]
    assert [each.inputs_file for each in in_turn] == [each.inputs_file for each in at_once]
    assert len(list(tmp_path.glob("inputs*"))) == len(designs)
    for pending, design in zip(at_once, designs, strict=True):
        submit(pending)
        assert_allclose(ExternalSimulator(tmp_path)(design)["y"], np.sin(design.sum(axis=1)))


@pytest.mark.skipif(os.name != "posix", reason="runs bash")
def test_the_manuals_script_takes_an_offset_and_fails_a_run_at_its_time_limit(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "cluster.md").read_text("utf-8")
    (tmp_path / "runs.sh").write_text(re.search(r"```sh\n(.*?)```", manual, re.DOTALL)[1])
    program = tmp_path / "simulate"
    program.write_text('#!/bin/sh\n[ "$2" = 3 ] && touch started && sleep 600\necho "$2.5"\n')
    program.chmod(0o755)
    pending, _ = asked(tmp_path / "queue")

    def task(number, *offset):
        command = ["bash", "runs.sh", pending.inputs_file, *offset]
        variables = os.environ | {"SLURM_ARRAY_TASK_ID": number}
        return subprocess.Popen(command, cwd=tmp_path, env=variables, start_new_session=True)

    task("1").wait()
    task("1", "1").wait()
    with task("1", "2") as late:
        while not (tmp_path / "started").exists() and late.poll() is None:
            time.sleep(0.01)
        os.killpg(late.pid, signal.SIGTERM)
    with pytest.raises(SimulatorError, match="1 of 3 runs failed, in rows 2") as caught:
        run_simulator(ExternalSimulator(tmp_path / "queue"), X)
    assert_array_equal(caught.value.y, [[1.5], [2.5], [np.nan]])
