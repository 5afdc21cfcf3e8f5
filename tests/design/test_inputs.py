"""Tables, formulas and priors as users give them: the right result, or the cause."""

import datetime

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import DateLocator

import cocoafuse as cf
from cocoafuse._design import block
from cocoafuse._design.formula import Terms
from cocoafuse._inference import pipeline

pytestmark = pytest.mark.filterwarnings("ignore::cocoafuse.CocoaFuseWarning")
QUICK = {"method": "approx", "chains": 1, "draws": 200}


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    x, z, w = rng.normal(size=(3, 90))
    group = np.resize(["b", "a", "c"], 90)
    y = 10 + x + 2 * (group == "c") + 0.1 * rng.normal(size=90)
    return pd.DataFrame({"x": x, "z": z, "w": w, "g": group, "y": y})


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(pipeline._engines, "load", lambda *a, **k: pytest.fail("it sampled"))


def regression(formula, data, **options):
    return cf.Model(formula, experts=1).fit(data, **QUICK, **options)


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ xx", None, "needs 'xx'.*Did you mean 'x'"),
        ("yy ~ x", None, "needs 'yy'"),
        ("y ~ np.log(q)", None, "needs 'q'"),
        ("y ~ mine(x)", None, "needs 'mine'"),
        ("g ~ x", None, "response 'g' must be numeric"),
        ("y ~ x +", None, "Cannot read"),
        ("y ~ poly(x, 1000000)", None, "limit of 300"),
        ("y ~ 0", None, "at least one term"),
        ("y + z ~ x", None, "one column"),
        ("y ~ x + y", None, "response and also a predictor"),
        ("y ~ log(x)", None, r"'log\(x\)' is NaN or infinite"),
        ("y ~ np.cumsum(x)", None, "depends on other rows"),
        ("y ~ x", lambda t: t[:0], "empty"),
        ("y ~ x", lambda t: t[:5], "5 rows cannot bear 2"),
        ("y ~ x", lambda t: t.to_numpy(), "ndarray"),
        ("y ~ x", lambda t: "data.csv", "read_table"),
        ("y ~ x", lambda t: t.assign(y=t.y.mask(t.index == 7, np.inf)), "'y' is infinite.*index 7"),
        ("y ~ x", lambda t: t.assign(y=2.5), "response 'y' is constant"),
        ("y ~ x + z", lambda t: t.assign(z=0.1), "'z' is constant"),
        ("y ~ x + g", lambda t: t.assign(g="a"), "'g' is constant"),
        ("y ~ x", lambda t: t.assign(x=t.x.astype(str)), "'x' holds numbers or dates written as"),
        ("y ~ x", lambda t: t.assign(x=[*t.x[1:], "n/a"]), "'x' is not plain.*'n/a'"),
        ("y ~ x", lambda t: t.rename(columns={"z": "x"}), "2 columns named 'x'"),
        ("y ~ my x", lambda t: t.rename(columns={"x": "my x"}), "backticks.*`my x`"),
        (
            "y ~ id",
            lambda t: {"y": range(999), "id": [f"r{i}" for i in range(999)]},
            "limit of 300",
        ),
        ("y ~ x", lambda t: {"x": np.arange(2e6 + 1), "y": np.arange(2e6 + 1)}, "number of rows"),
    ],
)
def test_bad_tables_are_refused_before_sampling(table, no_sampling, formula, change, message):
    with pytest.raises(ValueError, match=message):
        cf.Model(formula).fit(change(table) if change else table)


@pytest.mark.parametrize(
    "options",
    [{"experts": 0}, {"experts": 2.5}, {"experts": 21}, {"kind": "moe"}, {"order": "up"}]
    + [{"gate": ["x"]}, {"priors": {}}, {"standardize": "no"}],
)
def test_bad_model_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        cf.Model("y ~ x", **options)


@pytest.mark.parametrize(
    "options",
    [{"chains": 0}, {"draws": -1}, {"seed": "a"}, {"engine": "jax"}, {"init": "mode"}]
    + [{"missing": "fill"}, {"method": "vi"}, {"target_accept": 2.0}],
)
def test_bad_fit_arguments_are_named(table, no_sampling, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        cf.Model("y ~ x").fit(table, **options)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"experts": {"xx": (0, 1)}}, "'xx' names no term of the experts"),
        ({"gate": {"z": (0, 1)}}, "'z' names no term of the gate"),
        ({"behavior": {"bias": (0, 1)}}, "'Intercept'"),
        ({"gate": {"x": [(0, 1), (0, 1)]}}, "fixed at zero"),
        ({"sigma": (0, -1)}, "positive scale"),
        ({"experts": 3}, "pair"),
        ({"sigma_floor": -1}, "sigma_floor"),
    ],
)
def test_bad_priors_are_named(table, no_sampling, priors, message):
    with pytest.raises(ValueError, match=message):
        cf.Model("y ~ x", priors=cf.Priors(**priors)).fit(table)


def test_priors_reach_the_coefficients_they_name(table):
    given = {"poly(x,2)[2]": [None, (5, 6)], "poly(x, 2)": (1, 2)}
    priors = cf.Priors(experts=given, sigma=[(-2, 3), (-4, 5)], gate={"z": (7, 8)})
    model = cf.Model("y ~ poly(x, 2)", gate="z", kind="blend", priors=priors, standardize=False)
    found = model.prior_table(table)
    assert list(found["loc"]) == [0, 1, 1, 0, 1, 5, -2, -4, 0, 7]
    assert list(found["scale"]) == [1, 2, 2, 1, 2, 6, 3, 5, 1, 8]
    assert model.replace(priors=cf.Priors.from_table(found)).prior_table(table).equals(found)


def test_missing_values_are_counted_and_leave_all_blocks_together(table):
    holed = table.assign(unused=np.nan)
    holed.loc[[1, 2], "y"], holed.loc[3, "x"], holed.loc[[2, 4, 5], "z"] = np.nan, np.nan, np.nan
    model = cf.Model("y ~ x", gate="z", kind="mixture")
    with pytest.raises(ValueError, match="2 in 'y', 1 in 'x', 3 in 'z', over 5 rows"):
        model.fit(holed)
    dropped = r"Dropped 5 of 90 rows.* Missing are 2 in 'y', 1 in 'x', 3 in 'z'\.$"
    with pytest.warns(cf.CocoaFuseWarning, match=dropped):
        fit = model.fit(holed, missing="drop", **QUICK)
    assert fit.dropped == 5
    assert np.array_equal(fit.draws(), model.fit(table.drop(range(1, 6)), **QUICK).draws())


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("y ~ x", pd.DataFrame({"x": [1, None]}, ["p", "q"]), "1 in 'x'.*index 'q'"),
        ("y ~ x", {"z": [1]}, "no column 'x'"),
        ("y ~ x", {"x": ["high"]}, "'x' holds text"),
        ("y ~ x + g", {"x": [0, 0], "g": ["a", "d"]}, "'g' holds 'd', unseen"),
        ("y ~ x + C(n)", {"x": [0], "n": [9]}, "'n' holds 9, unseen"),
        ("y ~ x + C(n + 1)", {"x": [0], "n": [9]}, "10"),
        ("y ~ log(n + 1)", {"n": [1, -1]}, "infinite in 1 row"),
    ],
)
def test_bad_new_rows_are_named(table, formula, new, message):
    fit = regression(formula, table.assign(n=np.resize([0, 1, 2], 90)))
    with pytest.raises(ValueError, match=message):
        fit.predict(new)


def awkward(table):
    days = pd.Timestamp("2020-01-01", tz="Europe/Rome") + pd.to_timedelta(100 * table.z, unit="D")
    columns = {"speed (m/s)": table.x, "it's": table.z, "class": table.w, "Solar.R": table.w**2}
    columns |= {"when": days, "day": days.dt.date, "C": np.resize([4, 6, 8], 90)}
    columns |= {"flag": table.z > 0, "maybe": (table.w > 0).astype("boolean")}
    columns |= {"count": (10 * table.w).round().astype("Int64"), "s": table.g.astype("string")}
    columns["level"] = pd.Categorical(table.g, ["c", "never", "a", "b"])
    return table.assign(**columns).set_axis(np.resize([5, 3, 9], 90))


@pytest.mark.parametrize(
    "terms",
    [
        "x + g",
        "x * level + flag + maybe + count",
        "poly(x, 3) + bs(z, df=4) + s",
        "`speed (m/s)` + poly(`it's`, 2) + scale(class) + log(Solar.R) + C(C)",
        'Q("speed (m/s)") + I(g == "c") + when',
        "0 + g + x + bs(day, df=4)",
    ],
)
def test_awkward_columns_fit_and_predict_one_row_at_a_time(table, terms):
    data = awkward(table)
    fit = regression(f"y ~ {terms}", data)
    together = fit.predict(data).mean()
    assert np.std(together - data.y) < 0.2
    for row in (0, 41, 89):
        alone = fit.predict(data.iloc[[row]].drop(columns="y")).mean()
        assert alone == pytest.approx(together[row], rel=1e-12)


def test_coefficients_are_least_squares_when_the_data_speak(table):
    start = datetime.date(2020, 1, 1)
    table["day"] = [start + datetime.timedelta(days=i) for i in range(90)]
    fit = regression("y ~ . - z - w", table.assign(y=table.y + 0.05 * np.arange(90)))
    days = (start - datetime.date(1970, 1, 1)).days + np.arange(90)
    x = np.column_stack([np.ones(90), table.x, table.g == "b", table.g == "c", days])
    expected = np.linalg.lstsq(x, fit.observed(), rcond=None)[0]
    found = fit.summary()[:5]
    assert list(found.index)[2:] == ["expert 1: g[T.b]", "expert 1: g[T.c]", "expert 1: day"]
    assert (np.abs(found["mean"] - expected) < 0.4 * found["sd"]).all()
    assert isinstance(fit.plot("day")[0].xaxis.get_major_locator(), DateLocator)
    assert [label.get_text() for label in fit.plot("g")[0].get_xticklabels()] == ["a", "b", "c"]


def test_a_spline_warns_beyond_its_range(table):
    with pytest.warns(cf.CocoaFuseWarning, match="outside the range"):
        assert np.isfinite(regression("y ~ bs(x, df=4)", table).predict({"x": [3.0]}).mean())


def test_polars_gives_the_same_fit(table):
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(table.to_dict("list"))
    ours, theirs = regression("y ~ x + g", table), regression("y ~ x + g", frame)
    assert np.array_equal(ours.predict(table).mean(), theirs.predict(frame).mean())


def test_collinear_terms_and_few_rows_are_warned_of(table):
    with pytest.warns(cf.CocoaFuseWarning, match="'x', 'twice' are collinear"):
        regression("y ~ x + z + twice", table.assign(twice=2 * table.x + 1))
    with pytest.warns(cf.CocoaFuseWarning, match="only 12 rows for 10 parameters"):
        cf.Model("y ~ x").fit(table[:12], **QUICK)


def test_scores_name_their_scale_and_refuse_other_scales_or_rows(table):
    plain, logged = regression("y ~ x", table), regression("log(y) ~ x", table)
    assert "log(y)" in str(logged.score(table)) and "log(y)" in str(logged.loo())
    np.testing.assert_allclose(logged.observed(table), np.log(table.y))
    with pytest.raises(ValueError, match="scale"):
        plain.loo().difference(logged.loo())
    with pytest.raises(ValueError, match="different rows"):
        plain.loo().difference(regression("y ~ x", table[1:]).loo())
    gain, se = regression("y ~ x + g", table).loo().difference(plain.loo())
    assert gain > 5 * se > 0


def named_rows(rows, labels):
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows)
    columns = {"x": x, "g": np.resize(["a", "b"], rows), "y": x + 0.1 * rng.normal(size=rows)}
    return pd.DataFrame(columns | {"car name": np.resize(labels, rows)})


@pytest.mark.parametrize(
    ("rows", "labels", "experts", "cause"),
    [
        (40, 40, 1, "40 rows cannot bear 1"),
        (400, 400, 1, "limit of 300"),
        (2000, 250, 4, "number of parameters"),
    ],
)
def test_a_column_that_names_the_rows_is_blamed(no_sampling, rows, labels, experts, cause):
    data = named_rows(rows, [f"car {i}" for i in range(labels)])
    blame = f"{cause}.*a term, and 'car name' holds {labels}\\. .*with - `car name`\\)"
    with pytest.raises(ValueError, match=blame):
        cf.Model("y ~ .", experts=experts).fit(data)
    with pytest.raises(ValueError, match=blame):
        cf.stack("y ~ .", data, experts=experts)


@pytest.mark.parametrize("pattern", ["car {}", "{:04}"])
def test_the_remedy_for_such_a_column_works(pattern):
    data = named_rows(40, [pattern.format(i) for i in range(40)])
    with pytest.raises(ValueError, match="- `car name`"):
        cf.stack("y ~ .", data)
    stack = cf.stack("y ~ . - `car name`", data, experts=(1, 2))
    new = {"x": [-1.0, 1.0], "g": ["a", "b"]}
    np.testing.assert_allclose(stack.predict(new).quantile(0.5), [-1, 1], atol=0.15)


def test_many_labels_are_blamed_only_where_each_takes_a_term():
    data = named_rows(40, [f"car {i}" for i in range(25)])
    with pytest.warns(cf.CocoaFuseWarning, match="only 40 rows.*holds 25.*rows\\. Use fewer terms"):
        regression("y ~ x + `car name`", data)
    with pytest.raises(ValueError, match="at least 60\\. Use fewer experts or terms"):
        cf.Model("y ~ x + I(`car name` == 'car 1')", experts=15).fit(data)


def test_a_column_crossed_with_itself_is_refused_before_its_matrix_is_made(monkeypatch):
    monkeypatch.setattr(block, "Evaluator", lambda *a: pytest.fail("it made the matrix"))
    data = named_rows(400, [f"car {i}" for i in range(200)])
    with pytest.raises(ValueError, match=f"is {1 + 199**2:,}, above the limit"):
        block.Block(Terms("`car name`:C(`car name`)", list(data)), data.astype("category"))
