"""What each member of the default's committee is worth: the cost of leaving it out."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
from fields import TUNING
from joblib import Parallel, delayed
from measuring import print_table
from problems import RUNS, UQ_FUNCTIONS, load
from regimes import figures

from sklearn_kbe._fit.default.members import MEMBERS

SEEDS = range(4)
SETS = {"with boundaries": [*RUNS, *TUNING], "without": list(UQ_FUNCTIONS)}


def trial(name, seed):
    """Return each member's factors on the RMSE and the interval score, when it is left out."""
    warnings.simplefilter("ignore")
    problem = load(name)
    U = problem.latin(seed, UQ_FUNCTIONS.get(name))
    X = problem.raw(U)
    y = problem.run(U)
    Q, truth = problem.held_out

    def with_members(members):
        with mock.patch("sklearn_kbe._fit.default.members.MEMBERS", members):
            model = problem.estimator().fit(X, y)
        return pd.Series(figures(*model.predict(problem.raw(Q), return_std=True), truth))

    whole = with_members(MEMBERS)
    records = []
    for member in MEMBERS:
        rest = with_members(tuple(each for each in MEMBERS if each != member))
        factors = (rest / whole)[["rmse", "score"]]
        records.append({"member": member.name, "simulator": name, **np.log(factors)})
    return records


def main():
    columns = {}
    for title, names in SETS.items():
        found = Parallel(-1)(delayed(trial)(name, seed) for name in names for seed in SEEDS)
        table = pd.DataFrame([record for records in found for record in records])
        logs = table.groupby(["member", "simulator"], sort=False).mean()
        by_member = logs.groupby("member", sort=False)
        columns[f"RMSE, {title}"] = by_member["rmse"].mean()
        columns[f"its worst, {title}"] = by_member["rmse"].max()
        columns[f"score, {title}"] = by_member["score"].mean()
    factors = np.exp(pd.DataFrame(columns))
    rows = [[name, *(f"{each:.2f}" for each in row)] for name, row in factors.iterrows()]
    print_table("Factors when a member is left out", ["member", *factors], rows)


if __name__ == "__main__":
    main()
