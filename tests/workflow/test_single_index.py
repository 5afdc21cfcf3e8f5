"""The regression that ranks columns, and the members of a stack that see only its prediction."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cocoafuse as cf
from cocoafuse._errors import collected
from cocoafuse._posterior import single_index
from cocoafuse._posterior.build import build_posterior, design_of
from cocoafuse._posterior.experts import Experts
from cocoafuse._posterior.relevance import regress, regress_ranks, relevance
from cocoafuse._posterior.single_index import WIDE, SingleIndex
from cocoafuse._workflow import stacking

SLOPES = np.array([0.6, -0.4, 0.3, 0, 0, 0])
MODELS = [
    {"formula": "y ~ ."},
    {"formula": "y ~ a + b + c - 1"},
    {"formula": "y ~ a + b", "gate": "c + d + e", "behavior": "1"},
    {"formula": "y ~ .", "gate": "1", "kind": "mixture"},
    {"formula": "y ~ a * b", "gate": "a - 1", "kind": "blend"},
]


def table(rows, seed=0):
    """A log-normal response, whose log is linear with a noise of 0.4."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 6))
    return pd.DataFrame(x, columns=list("abcdef")).assign(y=np.exp(rng.normal(x @ SLOPES, 0.4)))


def problem_of(data, **options):
    model = cf.Model(**options, experts=3)
    return build_posterior(model, design_of(model, data, missing="raise")).problem


def test_the_regression_nears_least_squares_on_many_rows():
    data = table(20_000)
    x, y = data.to_numpy()[:, :3] + 5, np.log(data.y.to_numpy())
    found, ones = regress(x, y), np.c_[x, np.ones(len(x))]
    np.testing.assert_allclose(found.slopes, np.linalg.lstsq(ones, y)[0][:3], rtol=1e-3)
    assert found.noise == pytest.approx(0.4, rel=0.02)
    classical = found.noise**2 * np.linalg.inv(ones.T @ ones)[:3, :3]
    np.testing.assert_allclose(found.covariance, classical, rtol=1e-3)


def test_the_regression_is_nearer_the_truth_than_least_squares_on_few_rows():
    errors = []
    for seed in range(50):
        data = table(25, seed)
        x, y = data.to_numpy()[:, :6], np.log(data.y.to_numpy())
        plain = np.linalg.lstsq(np.c_[x, np.ones(25)], y)[0][:6]
        errors.append([np.sum((slopes - SLOPES) ** 2) for slopes in (regress(x, y).slopes, plain)])
    ours, theirs = np.mean(errors, axis=0)
    assert ours < theirs


def test_relevance_ignores_skew_and_constants():
    data = table(300)
    x, y = np.c_[np.ones(300), data.to_numpy()[:, :6]], data.y.to_numpy()
    found = relevance(x, y)
    assert np.array_equal(found, relevance(x, np.log(y)))
    assert found[0] == 1 and found.mean() == pytest.approx(1)
    assert found[1] > found[2] > found[3] > found[4:].max() > 0


@pytest.mark.parametrize("options", MODELS)
def test_without_doubt_the_full_draws_have_the_small_ones_likelihood(options, monkeypatch):
    def sure(x, y):
        return regress_ranks(x, y)._replace(covariance=1e-30 * np.eye(x.shape[1]))

    monkeypatch.setattr(single_index, "regress_ranks", sure)
    full = problem_of(table(50), **options)
    small = SingleIndex(full, WIDE)
    draws = np.random.default_rng(0).normal(size=(7, small.problem.layout.size))
    assert small.problem.layout.size < full.layout.size
    np.testing.assert_allclose(
        Experts(full, small.widened(draws, 0)).log_likelihood(full.x, full.y),
        Experts(small.problem, draws).log_likelihood(small.problem.x, full.y),
    )


def test_the_doubt_turns_one_index_shared_by_all_blocks():
    full = problem_of(table(200), formula="y ~ .")
    small = SingleIndex(full, WIDE)
    blocks = full.layout.split(small.widened(np.ones((4000, small.problem.layout.size)), 0))
    directions = blocks["behavior"][:, 1:]
    assert np.array_equal(blocks["coef"][:, 2, 1:], directions)
    assert np.array_equal(blocks["gate"][:, 0, 1:], directions)
    indices, index = directions @ full.x.expert[:, 1:].T, small.problem.x.expert[:, 1]
    np.testing.assert_allclose(indices @ index / 200, 1)
    # An idle column's slope has about the standard error of least squares on the true scale.
    expected = 0.4 / np.linalg.norm(SLOPES) / np.sqrt(200)
    np.testing.assert_allclose(directions[:, 3:].std(axis=0), expected, rtol=0.3)


def test_they_bring_a_stack_on_a_skewed_response_nearer_the_truth(monkeypatch):
    train, test = table(80), table(2000, seed=1)
    truth = stats.lognorm.logpdf(test.y, 0.4, scale=np.exp(test.to_numpy()[:, :6] @ SLOPES))

    def shortfall():
        stack = cf.stack("y ~ .", train, experts=(1, 3), n_jobs=1)
        return np.mean(truth - stack.predict(test).logpdf(test.y))

    with_them = shortfall()
    monkeypatch.setattr(stacking, "_INDEXED", {})
    assert 0 < with_them < shortfall()


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(y=t.a + 2 * t.b),
        lambda t: t.assign(c=t.a, d=t.a + t.b),
        lambda t: pd.concat([t, t.assign(y=-t.y)]),
        lambda t: t.assign(y=(t.y > 1) * 1.0),
    ],
    ids=["no noise", "collinear", "no slope at all", "two values"],
)
def test_awkward_tables_give_proper_priors_and_finite_draws(change):
    with collected():
        full = problem_of(change(table(30)), formula="y ~ .")
    small = SingleIndex(full, WIDE)
    assert (small.problem.scale > 0).all() and np.isfinite(small.problem.scale).all()
    assert np.isfinite(small.widened(small.problem.loc[None], 0)).all()
    assert (relevance(full.x.expert, full.y) > 0).all()
