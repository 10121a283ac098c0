"""A simulator that is a program on a queue: the requests, and the files of results."""

import codecs
import csv
import pickle
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kbe import (
    Boundary,
    ExternalSimulator,
    RunsPending,
    SimulatorError,
    emulate_boundary,
    run_simulator,
)
from sklearn_kbe._running.queue import results_file

X = pd.DataFrame({"rate": [0.1, 1 / 3, 0.7], "count": [1.0, 2.0, 3.0]})
Y = pd.DataFrame({"height": [0.0015, -2.25, 1234.5], "mass": [7.0, 8.5, 9.25]})
CLEAN = "run,height,mass\n{0},0.0015,7\n{1},-2.25,8.5\n{2},1234.5,9.25\n"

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


def asked(folder, X=X):
    """Return what is raised for some runs, and their names."""
    with pytest.raises(RunsPending) as caught:
        run_simulator(ExternalSimulator(folder), X)
    with caught.value.inputs_file.open() as file:
        return caught.value, [row["run"] for row in csv.DictReader(file)]


def answered(folder, text, encoding="utf-8", **options):
    pending, names = asked(folder)
    pending.results_file.write_bytes(text.format(*names).encode(encoding))
    return run_simulator(ExternalSimulator(folder), X, **options)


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


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", " , "),
        "# " + CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-", "\u2212"),
        CLEAN.replace("0.0015", "1.5D-3").replace("8.5", "+.85E+01"),
        CLEAN.replace("\n", ",,\n\n").replace("run", "Run"),
        "sep=,\nResults, of the run on Monday\n\n" + CLEAN + "Total,1232.25,24.75\n,411,8\n",
        CLEAN.replace("mass\n", "mass\n,m,kg\n") + CLEAN,
        "run,height,mass\n{2},1234.5,9.25\n\ufeffmass,run,height\n7,{0},0.0015\n8.5,{1},-2.25\n",
        ',"run","RATE",count,height,mass\n1,"{0}",.1,1,.0015,7\n2,{1},.33,2,-2.25,8.5\n'
        "3,{2},.7,3,1234.5,9.25\n",
    ],
)
def test_a_file_as_it_is_really_saved_gives_the_clean_result(tmp_path, text):
    pd.testing.assert_frame_equal(answered(tmp_path, text), Y)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding_is_read(tmp_path, encoding):
    pd.testing.assert_frame_equal(answered(tmp_path, "Höhe in µm\n" + CLEAN, encoding), Y)


@pytest.mark.parametrize("cell", ["", "nan", "FAILED", "#N/A", "-Infinity", "******"])
def test_a_cell_may_say_that_an_output_failed(tmp_path, cell):
    y = answered(tmp_path, CLEAN.replace("8.5", cell), allow_missing=True)
    assert_array_equal(y["mass"], [7, np.nan, 9.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.format(1, 2, 3), "line 2: the column 'run' has '1'.* cannot go by number"),
        (CLEAN.format("", "", ""), "line 2: the column 'run' has ''"),
        (CLEAN.replace("{2}", "run-0123456789ab-1"), "line 4: .* was never asked for"),
        (CLEAN + "{1},-2.25,8.6\n", "line 5: .* has another result at .*line 3"),
        (CLEAN[:-6], r"line 4: it has 2 cell\(s\) for 3 columns"),
        (CLEAN[:-5], "line 4: .* may have been cut off"),
        (CLEAN[:-4], "line 4: .* may have been cut off"),
        ("run,y\n{0},1.25e-05\n{1},2.25e-05\n{2},3.25", "line 4: .* may have been cut off"),
        ("run,y\n{0},1.25e-05\n{1},2.25e-05\n{2},3.25e-0", "line 4: .* may have been cut off"),
        (CLEAN.replace("8.5", "8,5"), "line 3: '5' is in a column with no name"),
        (CLEAN.replace("8.5", "8.5 kg"), "line 3: '8.5 kg', under 'mass', is not a number"),
        ("run;y\n{0};1.234\n{1};12\n{2};7\n", "line 2: '1.234', under 'y', may be 1.234 or 1234"),
        ('run,y\n{0},"1,234"\n{1},12\n{2},7\n', "line 2: '1,234', under 'y', may be 1234 or 1.234"),
        ('run,y\n{0},"-1,234"\n{1},12\n{2},7\n', "line 2: '-1,234', under 'y', may be -1234"),
        ("run, y\n{0}, 1\n{1}, 2\n{2}, ", "line 4: .* may have been cut off"),
        ("run,rate,y\n{0},0.7,1\n{2},0.1,2\n", "line 2: .* has 0.7 for the input 'rate'"),
        ("run,rate,count\n{0},0.1,1\n", "line 2: there is no column of outputs"),
        (CLEAN.replace("mass", "height"), "line 1: there are two columns named 'height'"),
        (CLEAN.partition("\n")[2], "line 1: no header was found"),
        (CLEAN + "run,height\n{0},0.0015\n", "line 6: its outputs are 'height', but other"),
        ("PK\x03\x04", "is a workbook"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(ValueError, match=rf"results-001\.csv,? {message}"):
        answered(tmp_path, text)


def test_a_column_of_words_is_ignored_unless_it_says_that_a_run_failed(tmp_path):
    text = "run,status,y\n{0},ok,1\n{1},failed,0\n{2},node7,3\n"
    with (
        pytest.warns(UserWarning, match="'status' has words"),
        pytest.raises(SimulatorError) as caught,
    ):
        answered(tmp_path, text)
    assert_array_equal(caught.value.y, [[1], [np.nan], [3]])


def test_an_output_may_have_an_inputs_name_in_capitals(tmp_path):
    assert list(answered(tmp_path, "run,RATE\n{0},0\n{1},0\n{2},1\n")["RATE"]) == [0, 0, 1]


def test_a_stale_copy_and_a_huge_file_are_refused(tmp_path, monkeypatch):
    answered(tmp_path, CLEAN)
    pending, _ = asked(tmp_path, X / 2)
    pending.results_file.write_bytes(codecs.BOM_UTF8 + (tmp_path / "results-001.csv").read_bytes())
    with pytest.raises(ValueError, match="stale copy"):
        run_simulator(ExternalSimulator(tmp_path), X / 2)
    monkeypatch.setattr(results_file, "LARGEST_BYTES", 10)
    with pytest.raises(ValueError, match="the limit for one file"):
        run_simulator(ExternalSimulator(tmp_path), X)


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
