"""Files written by released versions predict as they did then."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cocoafuse as cf

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1"
THEN = json.loads((FORMAT_1 / "expected.json").read_text(encoding="utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore::cocoafuse.CocoaFuseWarning")


@pytest.mark.parametrize("name", THEN["fits"])
def test_format_1_predicts_the_same_and_can_be_saved_again(name, tmp_path):
    new, then = pd.DataFrame(THEN["new"]), THEN["fits"][name]
    new["t"] = pd.to_datetime(new["t"], utc=True)
    names = then["parameters"]
    if name == "order":  # its predictor sigma shared a label with the noise level
        names = [
            label.replace("sigma", "`sigma`") if i < 6 else label for i, label in enumerate(names)
        ]
    opened = cf.load(FORMAT_1 / f"{name}.nc")
    opened.save(tmp_path / "again.nc")
    for fit in (opened, cf.load(tmp_path / "again.nc")):
        predicted = fit.predict(new)
        np.testing.assert_allclose(predicted.logpdf(new["y"]), then["logpdf"], rtol=1e-8)
        np.testing.assert_allclose(predicted.mean(), then["mean"], rtol=1e-8)
        np.testing.assert_allclose(predicted.quantile(0.9), then["upper"], rtol=1e-8)
        np.testing.assert_allclose(predicted.weights()[:, 0], then["weights"], rtol=1e-8)
        np.testing.assert_allclose(fit.summary()["mean"], then["means"], rtol=1e-8)
        assert list(fit.summary().index) == names
        assert fit.diagnostics.ok == then["ok"]


@pytest.mark.parametrize("name", ["fit", "stack"])
def test_format_2_predicts_the_same(name):
    folder = FORMAT_1.with_name("format2")
    then = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    new = pd.DataFrame(then["new"])
    predicted = cf.load(folder / f"{name}.nc").predict(
        new.assign(t=pd.to_datetime(new["t"], utc=True))
    )
    np.testing.assert_allclose(
        [predicted.logpdf(new["y"]), predicted.mean()], then[name], rtol=1e-8
    )


def test_a_stack_that_records_no_restraint_had_none():
    members = cf.load(FORMAT_1.with_name("format2") / "stack.nc").members
    assert members["restrained"].dtype == bool and not members["restrained"].any()
