"""Asking a queue's folder for three runs, and answering."""

import csv

import pandas as pd
import pytest

from sklearn_kbe import ExternalSimulator, RunsPending, run_simulator

X = pd.DataFrame({"rate": [0.1, 1 / 3, 0.7], "count": [1.0, 2.0, 3.0]})
Y = pd.DataFrame({"height": [0.0015, -2.25, 1234.5], "mass": [7.0, 8.5, 9.25]})
CLEAN = "run,height,mass\n{0},0.0015,7\n{1},-2.25,8.5\n{2},1234.5,9.25\n"


def asked(folder, X=X):
    """Return what is raised for some runs, and their names."""
    with pytest.raises(RunsPending) as caught:
        run_simulator(ExternalSimulator(folder), X)
    with caught.value.inputs_file.open() as file:
        return caught.value, [row["run"] for row in csv.DictReader(file)]


def answered(folder, text, encoding="utf-8", outputs=None, **options):
    pending, names = asked(folder)
    pending.results_file.write_bytes(text.format(*names).encode(encoding))
    return run_simulator(ExternalSimulator(folder, outputs=outputs), X, **options)
