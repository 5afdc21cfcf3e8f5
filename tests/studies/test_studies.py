"""The runner of long studies, and how the book shows what it stores."""

import os

import pandas as pd
import pytest

from benchmarks._study import OutOfTime, Study
from cocoafuse import book


@pytest.fixture
def shown(monkeypatch):
    bundles = []
    monkeypatch.setattr(book, "_show", lambda bundle, note=None: bundles.append(bundle))
    return bundles


def test_an_interrupted_study_resumes_and_its_table_is_shown_as_stored(
    tmp_path, monkeypatch, shown
):
    calls = []

    def square(seed):
        calls.append(seed)
        if calls == [0, 1, 2]:
            raise KeyboardInterrupt
        return {"square": seed**2, "cores": os.environ["COCOAFUSE_CORES"]}

    monkeypatch.setenv("COCOAFUSE_CORES", "2")
    units = [{"seed": seed} for seed in range(4)]
    with pytest.raises(KeyboardInterrupt):
        Study("toy", jobs=1, root=tmp_path).map(square, units)
    with pytest.raises(OutOfTime, match="2 units left"):
        Study("toy", jobs=1, deadline=0, root=tmp_path).map(square, units)
    study = Study("toy", jobs=1, root=tmp_path)
    study.save(study.map(square, units), note="Squares & such.")
    assert calls == [0, 1, 2, 2, 3]
    assert os.environ["COCOAFUSE_CORES"] == "2"

    monkeypatch.setattr(book, "resource", tmp_path.joinpath)
    expected = {"seed": [0, 1, 2, 3], "square": [0, 1, 4, 9], "cores": [1] * 4}
    assert book.results("toy").to_dict("list") == expected
    book.stored("toy")
    for words in ("make results STUDY=toy", "Seeds: 0 to 3", "Squares &amp; such", "cores of"):
        assert words in shown[0]["text/html"]
    study.save(study.map(square, units), "twin", note="Again.")
    book.stored("toy", "twin")
    counts = [shown[1]["text/html"].count(words) for words in ("STUDY=toy", "Squares", "Again.")]
    assert len(shown) == 2 and counts == [1, 1, 1]
    with pytest.raises(ValueError, match="'other'.*toy"):
        book.results("other")


def test_units_from_earlier_code_are_reported(tmp_path, capsys):
    def two_rows(seed):
        return pd.DataFrame({"value": [seed, -seed]})

    source = tmp_path / "benchmarks" / "toy.py"
    source.parent.mkdir()
    source.write_text("before")
    Study("toy", jobs=1, root=tmp_path).map(two_rows, [{"seed": 1}])
    assert "earlier code" not in capsys.readouterr().out
    source.write_text("after")
    table = Study("toy", jobs=1, root=tmp_path).map(two_rows, [{"seed": 1}, {"seed": 2}])
    assert "1 units come from earlier code" in capsys.readouterr().out
    assert table["value"].tolist() == [1, -1, 2, -2]


def test_tables_format_numbers_and_keep_text_as_text(shown):
    frame = pd.DataFrame({"x": [-0.001, -1.5], "share": [0.25, None], "name": ["<b>", "a"]})
    book.table(frame, {"share": ".0%"}, index=False)
    cells = shown[0]["text/plain"].split()[3:]
    assert cells == ["0.00", "25%", "<b>", "−1.50", "–", "a"]
    assert "<b>" not in shown[0]["text/html"]


def test_a_piece_of_a_stan_program_is_cut_at_its_markers(shown):
    book.stan("experts_rowwise", start="parameters {", stop="model {")
    piece = shown[0]["text/plain"]
    assert piece.startswith("parameters {") and piece.endswith("}") and "target" not in piece
    with pytest.raises(ValueError, match="no such line"):
        book.stan("experts_rowwise", start="no such line")
