"""How long a stack and its predictions take. It needs the extra ``bench`` and an idle Linux."""

import multiprocessing
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor

import cocoafuse as cf
from cocoafuse._predictive import experts

from ._speed_cases import fill_cache, in_new_process
from ._study import Study

RUNS, MOST_BOOSTED = {1_000: 11, 5_000: 1, 50_000: 1}, 5_000  # runs for each number of rows


def _table(rows: int, seed: int) -> pd.DataFrame:
    """Friedman's test function of five predictors, with three more that do nothing."""
    rng = np.random.default_rng(seed)
    x = rng.random((8, rows))
    mean = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    return pd.DataFrame({"y": rng.normal(mean)} | {f"x{j}": x[j] for j in range(8)})


def _timed(function: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def _peak_megabytes() -> float:
    """Add up the peak memory of this process and of its workers."""
    processes = ["self", *(child.pid for child in multiprocessing.active_children())]
    texts = (Path(f"/proc/{process}/status").read_text() for process in processes)
    return sum(int(re.findall(r"VmHWM:\s*(\d+)", text)[0]) for text in texts) / 1e3


def _contest(rows: int) -> dict[str, float]:
    train, test = _table(rows, 0), _table(2_000, 1)
    stack, seconds = _timed(lambda: cf.stack("y ~ .", train, engine="fast", progress=False))
    row = {"seconds": seconds, "log_score": stack.predict(test).logpdf(test["y"]).mean()}
    row["megabytes"] = _peak_megabytes()
    get_reusable_executor().shutdown()
    if rows <= MOST_BOOSTED:
        from ._rivals import ngboost  # after the memory is measured

        boosted, row["ngboost_seconds"] = _timed(lambda: ngboost(train, test, 0))
        row["ngboost_log_score"] = boosted.logpdf(test["y"]).mean()
    return row


def contest(rows: int) -> dict[str, float]:
    return dict(pd.DataFrame([in_new_process(_contest, rows) for _ in range(RUNS[rows])]).median())


def prediction(rows: int) -> list[dict[str, Any]]:
    """Time each answer with the compiled sums, and with NumPy's, at the best of three tries."""
    data = cf.datasets.transition(rows)
    fit = cf.Model("y ~ x").fit(data, engine="fast")
    tasks: dict[str, Callable[[], Any]] = {
        "fit": lambda: cf.Model("y ~ x").fit(data, engine="fast"),
        "95% interval": lambda: fit.predict(data).interval(),
        "log density": lambda: fit.predict(data).logpdf(data["y"]),
        "all scores": lambda: fit.score(data),
        "LOO": lambda: cf.Fit(*fit._result).loo(),
    }
    found = []
    for task, function in tasks.items():
        row = {"task": task, "compiled": min(_timed(function)[1] for _ in range(3))}
        if task != "fit":
            with mock.patch.object(experts, "_kernels", lambda: None):
                row["numpy"] = min(_timed(function)[1] for _ in range(3))
        found.append(row)
    return found


def run(study: Study) -> None:
    fill_cache()
    note, packages = "Wall time on an otherwise idle machine.", ["numba", "nutpie"]
    table = study.map(prediction, [{"rows": 5_000}], timed=True)
    study.save(table, "speed_prediction", note=note, seeds=[0], packages=packages)
    table = study.map(contest, [{"rows": rows} for rows in RUNS], timed=True)
    note += " Each run is a new process, so the time includes imports and starting any workers."
    note += f" The first line has the medians of {RUNS[1_000]} runs."
    study.save(table, note=note, seeds=[0], packages=[*packages, "ngboost"])
