"""Files that are not what ``save`` wrote, or functions that are not the ones it had."""

import json
import zipfile

import numpy as np
import pytest
from cases import fixed, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.gaussian_process.kernels import RBF

from sklearn_kbe import load, save
from sklearn_kbe._base.atomic import written_whole
from sklearn_kbe.analysis import HistoryMatch

X = points(8, 2)
needs_newer_scipy = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")


@pytest.fixture
def path(tmp_path):
    save(fixed(RBF(0.5)).fit(X, wave(X)), tmp_path / "model.kbe")
    return tmp_path / "model.kbe"


def rewrite(path, change=lambda contents: None, method=zipfile.ZIP_DEFLATED, padding=0):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    contents = json.loads(members["model.json"])
    change(contents)
    members["model.json"] = json.dumps(contents) + " " * padding
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def test_a_file_that_was_packed_again_opens_unless_it_would_grow_past_the_limit(path):
    rewrite(path)
    assert_allclose(load(path).predict(X), wave(X), atol=1e-5)
    rewrite(path, padding=40 * 2**20)
    with pytest.raises(ValueError, match=r"would unpack to 40 MB\. The limit is 20 times"):
        load(path)


def a_long_range(contents):
    contents["objects"].append({"kind": "range", "state": {"start": 0, "stop": 10**9, "step": 1}})


def a_sum_that_doubles(contents):
    objects = contents["objects"]
    objects.append({"kind": "RBF", "state": {}})
    for _ in range(60):
        last = {"$": "object", "number": len(objects) - 1}
        objects.append({"kind": "Sum", "state": {"k1": last, "k2": last}})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (a_long_range, "the limit is 1,000,000"),
        (a_sum_that_doubles, "the limit is 1,000,000"),
        (lambda contents: contents.update(root=3), "of the type int"),
        (lambda it: it["objects"][-1]["state"]["model"].update(n_draws=10**9), "more draws"),
    ],
)
def test_what_a_few_bytes_declare_is_refused(path, change, cause):
    rewrite(path, change)
    with pytest.raises(ValueError, match=cause):
        load(path)


def test_the_next_save_removes_a_dead_draft_but_not_a_live_one(path):
    dead = path.with_suffix(f".{'0' * 32}.part")
    dead.write_bytes(b"PK")
    users = path.with_suffix(".notes.part")
    users.touch()
    model = load(path)
    with written_whole(path) as file:
        save(model, path)
        file.write(b"later")
    assert set(path.parent.iterdir()) == {path, users}
    assert path.read_bytes() == b"later"


@pytest.mark.parametrize("limit", [1.2, 1.8])
def test_a_match_knows_its_allowed_function_again(limit, tmp_path):
    def below(limit):
        return lambda X: X.sum(axis=1) < limit

    match = HistoryMatch([(0, 1)] * 2, 0.0, allowed=below(1.5), random_state=0)
    (name,) = save(match, tmp_path / "match.kbe")
    assert load(tmp_path / "match.kbe", functions={name: below(1.5)}).remaining_ == match.remaining_
    with pytest.raises(ValueError, match="allowed is not the function"):
        load(tmp_path / "match.kbe", functions={name: below(limit)})


@needs_newer_scipy
def test_scipys_newer_distributions_are_kept_and_saved(tmp_path):
    normal = stats.Normal(mu=2, sigma=1 / 30)
    bounds = [
        normal,
        stats.exp(normal),
        -2 * stats.truncate(stats.Normal(), lb=-1) + 1,
        stats.Mixture([normal, stats.Uniform(a=5, b=6)], weights=[1 / 3, 2 / 3]),
        stats.make_distribution(stats.lognorm)(s=0.5),
    ]
    match = HistoryMatch(bounds, 0.0, random_state=0)
    save(match, tmp_path / "match.kbe")
    sample = match.sample(500)
    assert_array_equal(load(tmp_path / "match.kbe").sample(500), sample)
    medians = [each.median() for each in bounds]
    assert_allclose(np.mean(sample < medians, axis=0), 0.5, atol=0.08)


@needs_newer_scipy
def test_an_expression_is_never_run(tmp_path):
    path = tmp_path / "match.kbe"
    save(HistoryMatch([stats.Normal(mu=2, sigma=1)], 0.0), path)
    text = f"open({str(tmp_path / 'ran')!r}, 'w')"
    rewrite(path, lambda contents: contents["objects"][0]["state"].update(expression=text))
    with pytest.raises(ValueError, match="damaged"):
        load(path)
    assert not (tmp_path / "ran").exists()
