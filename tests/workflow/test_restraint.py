"""The tighter priors that some members of a stack get on short tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge

import cocoafuse as cf
from cocoafuse._posterior.build import build_posterior, design_of
from cocoafuse._posterior.restraint import FIRM, restrained
from cocoafuse._posterior.single_index import NARROW, WIDE
from cocoafuse._workflow import stacking


def table(rows, slope, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    return data.assign(y=slope * (data.a - data.b) + rng.normal(size=rows))


def priors(formula, data):
    model = cf.Model(formula, experts=3)
    free = build_posterior(model, design_of(model, data, missing="raise")).problem
    tight = restrained(free, FIRM)
    return free, tight.layout.split(tight.loc), tight.layout.split(tight.scale)


@pytest.mark.parametrize("intercept", [True, False])
def test_the_priors_take_their_size_from_a_ridge_regression(intercept):
    free, loc, scale = priors("y ~ a + b + c" + ("" if intercept else " - 1"), table(60, 2))
    x, y = free.x.expert, free.y
    ridge = Ridge(alpha=1, fit_intercept=False).fit(x, y)
    noise = np.linalg.norm(y - ridge.predict(x)) / np.sqrt(60 - 3 - intercept)
    slopes, gate = scale["coef"][:, -3:], scale["gate"][:, 1:]
    np.testing.assert_allclose(slopes.mean(axis=1), 0.8 * np.abs(ridge.coef_[-3:]).mean())
    np.testing.assert_allclose(gate.mean(axis=1), 1.2)
    for block in (slopes, gate):  # only a and b matter
        assert (block[:, :2] > 2 * block[:, 2:]).all()
    np.testing.assert_allclose(scale["coef"][:, :-3], 0.5)
    np.testing.assert_allclose(loc["log_sigma"], np.log(noise) - 0.3)
    assert not loc["coef"].any()
    assert (free.layout.split(free.scale)["gate"] > scale["gate"]).all()


def test_a_flat_regression_leaves_room_for_slopes():
    data = table(40, 2)
    crossing = pd.concat([data, data.assign(y=-data.y)])
    np.testing.assert_allclose(priors("y ~ a + b", crossing)[2]["coef"][:, 1:].mean(), 0.08)


@pytest.mark.parametrize(
    "rows, slopes, sizes", [(500, 2, [2] * 4 + [8] * 2), (501, 2, []), (100, 1, []), (100, 0, [])]
)
def test_only_short_tables_with_several_slopes_are_restrained(rows, slopes, sizes):
    members = stacking._plan([1, 2, 8, 12], rows, slopes)[0]
    assert [member.experts for member in members if member.restraint] == sizes
    assert {member.experts for member in members if not member.restraint} == {1, 2, 8, 12}


@pytest.mark.parametrize(
    "sizes, expected",
    [
        ([1, 2, 3, 5, 8], [(3, NARROW), (5, WIDE)]),
        ([1, 8], [(8, NARROW), (8, WIDE)]),
        ([1, 12], []),
    ],
)
def test_members_on_a_single_index_keep_to_the_sizes_asked_for(sizes, expected):
    members = stacking._plan(sizes, 200, 4)[0]
    assert [(m.experts, m.restraint) for m in members if m.restraint in (NARROW, WIDE)] == expected
    assert len({(m.experts, m.number) for m in members}) == len(members)


@pytest.mark.parametrize(
    "rows, slopes, shifts",
    [(100, 2, [-0.32, 0, 0.08]), (100, 9, [-0.8, 0, 0.2]), (10, 5, [-1, 0, 1])],
)
def test_free_members_are_handicapped_only_against_restrained_ones(rows, slopes, shifts):
    members = [stacking._Member(2, 0, restraint) for restraint in (None, FIRM, WIDE)]
    scores = np.zeros((3, rows))
    np.testing.assert_allclose(stacking._handicapped(scores, members, slopes).T, [shifts] * rows)
    assert not stacking._handicapped(scores, members[:1] * 3, slopes).any()


def test_restraint_brings_a_stack_on_pure_noise_nearer_the_truth(monkeypatch):
    train, test = table(60, 0), table(1000, 0, seed=1)

    def shortfall():
        stack = cf.stack("y ~ .", train, experts=(2, 3), n_jobs=1)
        lost = stats.norm.logpdf(test.y) - stack.predict(test).logpdf(test.y)
        return lost.mean(), stack.members["restrained"].sum()

    tight = shortfall()
    monkeypatch.setattr(stacking, "_RESTRAINED_MOST", 0)
    free = shortfall()
    assert tight[0] < free[0] and (tight[1], free[1]) == (6, 0)
