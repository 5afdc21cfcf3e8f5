"""The predictive distribution and the scores, against SciPy, quadrature and ArviZ."""

import tracemalloc
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import cocoafuse as cf
from cocoafuse._support.arviz_compat import whole_library

NEW = pd.DataFrame({"x": [1.5, -0.2, 0.05]})
Y = np.array([3.1, -2.7, 0.5])


def by_hand(fit, x):
    """Every draw's fusion at each x, (draws, rows), from the reported coefficients."""

    def line(name):
        intercept, slope = (fit.draws(f"{name}: {t}").reshape(-1, 1) for t in ("Intercept", "x"))
        return intercept + slope * np.asarray(x)

    first = special.expit(line("gate 1"))
    sds = np.stack([fit.draws(f"expert {m}: sigma").reshape(-1, 1) for m in (1, 2)], axis=-1)
    means = np.stack([line("expert 1"), line("expert 2")], axis=-1)
    return cf.fuse(np.stack([first, 1 - first], -1), means, sds, special.expit(line("behavior")))


def test_it_averages_the_draws_in_the_users_units(switch_fit):
    p, each = switch_fit.predict(NEW), by_hand(switch_fit, NEW.x)
    np.testing.assert_allclose(p.pdf(Y), each.pdf(Y).mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(p.cdf(Y), each.cdf(Y).mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(p.mean(), each.mean().mean(axis=0), rtol=1e-9)
    variance = (each.std() ** 2).mean(axis=0) + each.mean().var(axis=0)
    np.testing.assert_allclose(p.std() ** 2, variance, rtol=1e-9)
    np.testing.assert_allclose(p.weights(), each.weights.mean(axis=0), atol=1e-12)
    for q in (1e-6, 0.025, 0.5, 0.9):
        np.testing.assert_allclose(each.cdf(p.quantile(q)).mean(axis=0), q, rtol=1e-8)


def test_arguments_broadcast_against_rows(switch_fit):
    p = switch_fit.predict(NEW)
    assert p.pdf(np.linspace(-1, 1, 5)[:, None]).shape == (5, 3)
    assert switch_fit.predict(NEW[:1]).pdf(np.linspace(-1, 1, 5)).shape == (5,)
    np.testing.assert_allclose(p.quantile(p.cdf(Y))[:2], Y[:2])
    with pytest.raises(ValueError, match="3 rows"):
        p.quantile([0.1, 0.9])
    with pytest.raises(ValueError, match="level"):
        p.interval(95)


def test_samples_follow_the_cdf(switch_fit):
    p = switch_fit.predict(NEW)
    for uniform in p.cdf(p.sample(1500, seed=0)).T:
        assert stats.kstest(uniform, "uniform").pvalue > 0.001
    assert np.array_equal(p.sample(3, seed=4), p.sample(3, seed=4))


def test_crps_by_quadrature_of_its_definition(switch_fit):
    p, steps = switch_fit.predict(NEW), np.linspace(0, 12, 801)[:, None]
    squares = p.cdf(Y - steps) ** 2 + (1 - p.cdf(Y + steps)) ** 2
    np.testing.assert_allclose(
        p.crps(Y), integrate.simpson(squares, x=steps[:, 0], axis=0), rtol=5e-3
    )


def test_scores_follow_their_definitions(switch_fit):
    test = cf.datasets.switch(60, seed=2)
    table, p, y = switch_fit.score(test), switch_fit.predict(test), test.y.to_numpy()
    assert list(table.index) == ["lppd", "cic", "cil", "emse", "r2", "crps"]
    pointwise = np.log(by_hand(switch_fit, test.x).pdf(y).mean(axis=0))
    expected = [pointwise.sum(), 60 * stats.sem(pointwise)]
    np.testing.assert_allclose(table.loc["lppd"], expected)
    value, draws = table["value"], p.sample(20_000, seed=0)
    assert value["cic"] == np.mean(np.abs(p.cdf(y) - 0.5) <= 0.475)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    assert value["cil"] == pytest.approx(np.mean(upper - lower), rel=0.05)
    assert value["emse"] == pytest.approx(np.mean((draws - y) ** 2), rel=0.02)

    def r2(rows):
        return 1 - np.mean((y - p.mean())[rows] ** 2) / y[rows].var()

    assert value["r2"] == pytest.approx(r2(slice(None)))
    jackknife = np.sqrt(59 * np.var([r2(np.arange(60) != i) for i in range(60)]))
    assert table.loc["r2", "se"] == pytest.approx(jackknife, rel=0.1)


def test_loo_and_diagnostics_are_what_arviz_finds(switch_fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz = whole_library()
        theirs = arviz.loo(switch_fit.to_arviz(), pointwise=True)
        ours = switch_fit.loo()
    assert ours.elpd == pytest.approx(getattr(theirs, "elpd_loo", None) or theirs.elpd, abs=0.02)
    assert ours.se == pytest.approx(theirs.se, rel=0.01)
    np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k, atol=0.1)
    rhat = arviz.rhat(switch_fit.to_arviz())
    worst = max(float(rhat[name].max()) for name in ("coef", "sigma", "gate", "behavior"))
    assert switch_fit.diagnostics.rhat_parameters == pytest.approx(worst)


def test_responsibilities_are_bayes_rule(switch_fit):
    each = by_hand(switch_fit, NEW.x)
    joint = (each.weights * stats.norm.pdf(Y[:, None], each.means, each.sds)).mean(axis=0)
    found = switch_fit.responsibilities(NEW.assign(y=Y).set_axis(list("abc")))
    np.testing.assert_allclose(found, joint / joint.sum(axis=1, keepdims=True), atol=1e-9)
    assert list(found.index) == ["a", "b", "c"]
    assert ((switch_fit.responsibilities()["expert 2"] > 0.5) == (switch_fit.data.y > 0)).all()


def test_memory_does_not_grow_with_rows_times_draws(switch_fit):
    many = pd.DataFrame({"x": np.linspace(-2, 2, 5000)})  # 64 MB for one array of all components
    tracemalloc.start()
    p = switch_fit.predict(many)
    p.logpdf(0.0), p.quantile(0.9), p.weights(), p.sample(3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_threads_do_not_change_predictions(switch_fit, monkeypatch):
    p = switch_fit.predict({"x": np.linspace(-2, 2, 500)})
    serial = p.logpdf(3.0)
    monkeypatch.setenv("COCOAFUSE_CORES", "2")
    assert np.array_equal(p.logpdf(3.0), serial)


def test_the_plot_shows_the_prediction_on_the_axes_given(switch_fit):
    figure, given = plt.subplots(3)
    axes = switch_fit.plot("x", test=cf.datasets.switch(20, seed=3), ax=given)
    assert list(axes) == list(given)
    x, mean = axes[0].lines[0].get_data()
    p = switch_fit.predict({"x": x})
    np.testing.assert_allclose(mean, p.mean(), atol=0.1)
    np.testing.assert_allclose(axes[1].lines[1].get_ydata(), p.weights()[:, 1], atol=0.02)
    np.testing.assert_allclose(axes[2].lines[0].get_ydata(), p.beta(), atol=0.02)
    assert [len(marks.get_offsets()) for marks in axes[0].collections[:2]] == [200, 20]
    with pytest.raises(ValueError, match="'z' is not a predictor"):
        switch_fit.plot("z")
    plt.close(figure)


def test_the_calibration_and_expert_plots(switch_fit):
    test = cf.datasets.switch(30, seed=3)
    steps = switch_fit.plot_calibration(test).lines[-1].get_xdata()[1:-1]
    np.testing.assert_allclose(steps, np.sort(switch_fit.predict(test).cdf(test.y)))
    heights = [np.nanmean(line.get_ydata()) for line in switch_fit.plot_experts().lines[1::2]]
    np.testing.assert_allclose(heights, [-3, 3], atol=0.2)
    plt.close("all")
