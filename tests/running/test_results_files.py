"""Files of results as people and programs write them: the clean result, or a clear refusal."""

import codecs

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from queues import CLEAN, X, Y, answered, asked

from sklearn_kbe import ExternalSimulator, SimulatorError, run_simulator
from sklearn_kbe._running.queue import results_file


def with_column(name, *cells):
    lines = CLEAN.splitlines()
    return "".join(f"{line},{cell}\n" for line, cell in zip(lines, (name, *cells), strict=True))


def one_file_each(folder, header, *rows, **options):
    _, names = asked(folder)
    for name, row in zip(names, rows, strict=True):
        (folder / f"results-{name}.csv").write_text(f"{header}\n{row.format(name)}")
    return run_simulator(ExternalSimulator(folder), X, **options)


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
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1 234"),
        '"run" "height" "mass"\n"1" "{0}" 0.0015 7\n"2" "{1}" -2.25 8.5\n"3" "{2}" 1234.5 9.25\n',
        "{1},-2.25,8.5\nrun,height,mass\n{0},0.0015,7\n{2},1234.5,9.25\n",
        CLEAN.replace(",", " ").replace("mass\n", "mass\n# run Monday\n"),
        "# " + CLEAN.replace(",", " ").replace("mass\n", "mass\n# run on Monday\n"),
        with_column("error", "", "", ""),
        with_column("error", "NA", "None", "False"),
        with_column("started", "2024-03-01 10:00:00", "01/03/2024", "1.3.2024"),
        with_column("finished on", 46082, 46083.5, 46084),
        with_column("state", "ok", "\uff4f\uff4b", "OK"),
        with_column("elapsed", "00:12:33", "1-02:03:04", "3m20s"),
        with_column("log", "/scratch/1.out", "C:\\runs\\2", "runs/3"),
        with_column("note", "ok", "", "checked twice"),
        with_column("state", "COMPLETED", "COMPLETED", "COMPLETED"),
        with_column("converged", "TRUE", "True", "1"),
        with_column("ExitCode", "0:0", "0:0", "0:0"),
        with_column("restarted", "False", "False", "False"),
        with_column("index", 0, 1, 2),
        with_column("rate_x", 0.1, 0.333, 0.7),
        with_column("\u00c2\u00b5", 0.1, 0.333333, 0.7),
    ],
)
def test_a_file_as_it_is_really_saved_gives_the_clean_result(tmp_path, text):
    pd.testing.assert_frame_equal(answered(tmp_path, text), Y)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding_is_read(tmp_path, encoding):
    pd.testing.assert_frame_equal(answered(tmp_path, "Höhe in µm\n" + CLEAN, encoding), Y)


@pytest.mark.parametrize(
    "cell", ["", "nan", "FAILED", "#N/A", "-Infinity", "******", "-nan(ind)", "1.#INF", "-1.#IND00"]
)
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
        (CLEAN.replace("mass", "height"), "line 2: there are two columns named 'height'"),
        (CLEAN.partition("\n")[2], "line 1: no header was found"),
        (CLEAN + "run,height\n{0},0.0015\n", "line 6: it lacks 'mass', which other"),
        ("PK\x03\x04", "is a workbook"),
        (CLEAN.replace("8.5", "10 250"), "line 3: '10 250', under 'mass', is not a number"),
        ("run,y\n{0},10 250\n{1},11 300\n{2},12 125\n", "line 2: '10 250', under 'y', is not"),
        ("run,y\n{0},100\n-0.5\n{1},1\n{2},2\n", "line 3: the column 'run' has '-0.5'"),
        ("run\ty\n{0}\t1.234\n{1}\t987\n{2}\t12.500\n", "line 2: '1.234', .* may be 1.234 or 1234"),
        (with_column("load", "1 kg", "2 kg", "3 kg"), "line 2: '1 kg', under 'load', is not"),
        (with_column("flag", True, False, True), "line 2: the column 'flag' may be one of status"),
        (with_column("status", 0, 1, 0), "line 2: the column 'status' may be one of statuses"),
        (with_column("rate_x", 0.1, 0.7, 0.333), "line 3: .* has 0.7 for the input 'rate'"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(ValueError, match=rf"results-001\.csv,? {message}"):
        answered(tmp_path, text)


WORDS = ["TIMEOUT", "CANCELLED by 1000", "OUT_OF_MEMORY", "NODE_FAIL", "diverged", "False", "?", ""]


@pytest.mark.parametrize("outputs", [None, ["height", "mass"]])
@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        *(("state", "COMPLETED", word) for word in WORDS),
        ("solver", "ok", "max_iterations"),
        ("converged", "True", "False"),
        ("success", "1", "0"),
        ("failed", "no", "yes"),
        ("error", "", "singular matrix"),
        ("exit_code", "0", "137"),
        ("note", "", "failed"),
    ],
)
def test_in_a_column_of_statuses_only_success_is_a_result(tmp_path, name, good, bad, outputs):
    with pytest.warns(UserWarning, match="1 of 3 runs failed") as caught:
        text = with_column(name, good, bad, good)
        y = answered(tmp_path, text, outputs=outputs, on_error="warn")
    assert f"its {name!r} is {bad!r}" in str(caught[0].message)
    pd.testing.assert_frame_equal(y, Y.drop(index=1).reindex(Y.index))


def test_the_columns_are_judged_over_all_the_files_and_a_retry_replaces_a_failure(tmp_path):
    rows = ("{},1.5,ok\n", "{},0,failed\n", "{},2.5,ok\n")
    with pytest.raises(SimulatorError, match="1 of 3 runs failed, in rows 1") as caught:
        one_file_each(tmp_path, "run,y,status", *rows)
    assert_array_equal(caught.value.y, [[1.5], [np.nan], [2.5]])
    name = pd.read_csv(tmp_path / "inputs-001.csv")["run"][1]
    (tmp_path / "results-retry.csv").write_text(f"run,y\n{name},2\n")
    assert list(run_simulator(ExternalSimulator(tmp_path), X)["y"]) == [1.5, 2, 2.5]


def test_a_number_that_lost_its_exponent_is_known_by_the_other_files(tmp_path):
    rows = ("{},0.130155469168618E+02\n", "{},0.630155469168618", "{},0.230155469168618E+02\n")
    with pytest.raises(ValueError, match="may have been cut off"):
        one_file_each(tmp_path, "run,y", *rows)


def test_named_outputs_settle_it_and_set_the_order(tmp_path):
    text = "run,Height,index,memory,flag,copy\n"
    text += "{0},1,0,5 GB,no,.1\n{1},2,1,6 GB,yes,.3333\n{2},3,2,,no,.7\n"
    y = answered(tmp_path, text, outputs=["copy", "index", "height"])
    assert y.to_dict("list") == {
        "copy": [0.1, 0.3333, 0.7],
        "index": [0, 1, 2],
        "height": [1, 2, 3],
    }
    with pytest.raises(ValueError, match="no column is named 'depth'"):
        ExternalSimulator(tmp_path, outputs=["depth"])(X)


def test_an_outputs_name_is_read_as_it_was_written(tmp_path):
    for encoding in ("utf-8", "utf-16", "cp1252"):
        y = answered(tmp_path / encoding, CLEAN.replace("height", "Höhe in µm"), encoding)
        assert list(y) == ["Höhe in µm", "mass"]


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
