"""Check the request, run the analysis, and put the page and the fits in place."""

import importlib.util
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from cocoafuse import _engines
from cocoafuse._cli import files
from cocoafuse._cli.report.analysis import analyse
from cocoafuse._design.formula import Terms, split
from cocoafuse._errors import collected, listing, suggestion, warn, whole_number
from cocoafuse._model import Model
from cocoafuse._posterior.build import design_of
from cocoafuse._support.files import write_all

_LEAST_ROWS = 12


def write_report(
    *,
    data: Path,
    formula: str,
    output: Path | None,
    force: bool,
    reading: dict[str, Any],
    plot: list[str],
    experts: int,
    gate: str | None,
    kind: str | None,
    transform: str | None,
    stack: bool,
    **fitting: Any,
) -> dict[str, Path]:
    """Write the page, the fit and perhaps a stack, and return their paths."""
    if importlib.util.find_spec("jinja2") is None:
        raise ImportError(
            "The report needs jinja2. Install cocoafuse's wheel or folder with the extra for it, "
            'as in pip install ".[report]".'
        )
    from cocoafuse._cli.report.page import render  # needs that extra

    page = (output or Path(f"{data.stem}-report.html")).expanduser()
    if page.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--output is {str(page)!r}; give a file name that ends in .html.")
    paths = {"Report": page, "Fit": page.with_suffix(".nc")}
    stack_path = page.with_name(f"{page.stem}-stack.nc")
    files.check_targets([*paths.values(), *[stack_path] * stack], [data], force)
    whole_number("--draws", fitting["draws"], 10)
    whole_number("--seed", fitting["seed"], 0)
    fitting["engine"] = _engines.choose(fitting["engine"], _engines.quickest())
    logged = "log" if transform == "log" else None
    model = Model(formula, gate=gate, experts=experts, kind=kind or "fusion", transform=logged)

    with collected() as cautions:
        table = _table(data, reading, model, fitting["missing"], plot)
    found = analyse(
        model, table, fitting, free_kind=not kind, free_scale=not transform, stack=stack
    )
    saved: dict[Path, Any] = {paths["Fit"]: found.fit}
    if found.stack is not None:
        paths["Stack"], saved[stack_path] = stack_path, found.stack
    elif stack_path.exists():
        cautions.append(f"{stack_path.name} is from an earlier report, and was left as it is.")
    text, cautions = render(found, data.name, {k: p.name for k, p in paths.items()}, plot, cautions)
    contents = {page: text.encode(errors="replace")}
    with tempfile.TemporaryDirectory() as folder:
        for target, fitted in saved.items():
            fitted.save(scratch := Path(folder, "fit.nc"))
            contents[target] = scratch.read_bytes()
    files.check_targets(list(contents), [data], force)  # the fits may have taken minutes
    write_all(contents)
    for caution in cautions:
        warn(caution)
    return paths


def _table(
    data: Path, reading: dict[str, Any], model: Model, missing: str, plot: list[str]
) -> pd.DataFrame:
    """Read the file, and raise now what would otherwise fail after the fits."""
    (table, doubts), needed = files.read(data, reading), set[str]()
    for text in (*split(model.formula), (model.gate or "1").strip().removeprefix("~")):
        terms = Terms(text, list(table.columns))
        terms.vet()
        needed |= set(terms.columns) - terms.labels
    files.pass_on(doubts, needed)
    design = design_of(model, table, missing=missing)
    terms_count = len(design.blocks["expert"].names)
    if len(design.data) < (least := max(_LEAST_ROWS, 4 * (terms_count + 2) // 3)):
        raise ValueError(
            f"There are {len(design.data):,} complete rows, and a report on {terms_count} terms "
            f"needs {least}, since it holds some back to check the predictions. "
            f"{design.blocks['expert'].crowding(terms_count)}Use fewer terms or more rows, or fit "
            "with cocoafuse.Model."
        )
    if not design.predictors:
        raise ValueError("A report needs a predictor to plot against, as in 'y ~ x'.")
    for name in plot:
        if name not in design.predictors:
            raise ValueError(
                f"--plot names {name!r}, but the predictors are {listing(design.predictors)}."
                + suggestion(name, design.predictors)
            )
    return table
