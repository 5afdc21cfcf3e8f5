"""The README's headline figures are those of the stored results, and its links lead somewhere."""

import re
from pathlib import Path

import numpy as np
import pytest

from cocoafuse.book import results

ROOT = Path(__file__).parents[2]
README = " ".join((ROOT / "README.md").read_text("utf-8").split())


def prediction():
    chapter = (ROOT / "book" / "stacking.md").read_text("utf-8")
    listed = re.search(r"published = pd.Series\((.*?)\)", chapter, re.S)[1]
    published = {name: float(score) for name, score in re.findall(r'"(\w+)": ([-.\d]+)', listed)}
    ours = results("stack_benchmark").query("kind == 'fusion'").groupby("table").negative_log_score
    ahead = sum(score < published[name] for name, score in ours.mean().items())
    yield f"on {ahead} of {len(published)} standard UCI tables"
    rivals = results("stack_tables").query("method != 'stack'")
    wins = rivals.groupby(["unseen", "table"]).lead.min() > 0
    yield f"NGBoost on {wins.sum()} of {len(wins)} small ones"
    yield f"including {wins[True].sum()} of the {len(wins[True])} that were first scored"
    cost = results("speed_stack").set_index("rows").loc[1000]
    yield f"{cost.seconds:.0f} seconds for 1,000 rows"
    yield f"where NGBoost takes {cost.ngboost_seconds:.0f}"


def convergence():
    fits = results("convergence")
    yield f"{(fits.ok & (fits.shortfall < 1)).sum()} of {len(fits)} fits converge"
    two, three = (ok for _, ok in results("single_fits").groupby("experts").ok)
    yield f"in {two.sum()} of {len(two)} fits with two experts, and in {three.sum()} with three"
    embedded = results("single_fits_embedded").ok
    yield f"two experts converge in {embedded.sum()} of {len(embedded)} fits"
    failed = ~results("calibration").query("kind == 'fusion'").ok
    yield f"from the prior, {failed.mean():.1%} do not"


def paper():
    grades = results("scoreboard_cells").query("metric != 'rhat'").grade.value_counts()
    yield (
        f"Of its {grades.sum()} scores, {grades['reproduced']} are reproduced, "
        f"{grades['near']} are near and {grades['missed']} are missed"
    )
    claims = results("scoreboard_claims").query("relation == 'keeps up'")
    verdicts = claims.verdict.value_counts()
    assert set(verdicts.index) == {"holds", "undecided"}
    yield f"holds in {verdicts['holds']} settings and is undecided in {verdicts['undecided']}"
    wind = results("scoreboard").query("experiment == 'wind' and variant == 'paper'")
    lppd = wind.pivot(index="seed", columns="model", values="lppd")
    behind = np.maximum(lppd.mixture, lppd.blend) - lppd.fusion
    tie = claims.query("experiment == 'wind'").margin.iloc[0]
    yield f"loses heavily on {(behind > tie).sum()} of {len(behind)} splits"


def speed():
    runs = results("speed").query("rows == 500 and experts == 2")
    rate = (runs.ess / runs.seconds).groupby(runs.contender).median()
    textbook, library = rate / rate["row by row"], rate / rate[["numpyro", "pymc"]].max()
    yield f"gives {textbook['fast']:,.0f} times the effective draws"
    yield f"{library['fast']:.1f} times those of the better"
    yield f"the figures are {textbook['embedded']:.0f} and {library['embedded']:.1f}"


@pytest.mark.parametrize("headline", [prediction, convergence, paper, speed])
def test_a_headline_matches_the_stored_results(headline):
    assert [phrase for phrase in headline() if phrase not in README] == []


def test_links_lead_to_files():
    links = re.findall(r"\]\((?!http)([^)]+)\)", README)
    assert len(links) > 30 and [link for link in links if not (ROOT / link).exists()] == []
