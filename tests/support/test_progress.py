"""How often the progress bar is drawn, on a clock that the test winds."""

import io
import sys

import pytest
import tqdm.std
from ipykernel.iostream import OutStream

from cocoafuse._support.progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(OutStream):
    """A notebook's stream with no kernel behind it. Like the real one, it is no terminal."""

    def __init__(self):
        self._text = io.StringIO()
        self.write, self.flush, self.getvalue = (
            self._text.write,
            self._text.flush,
            self._text.getvalue,
        )

    def isatty(self):
        return False

    def close(self):
        self._text.close()


def drawings_in_a_minute(stream, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(tqdm.std, "time", lambda: now[0])
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delenv("COCOAFUSE_PROGRESS", raising=False)
    with Progress(240, wanted=True) as bar:
        for _ in range(240):
            now[0] += 0.25
            bar.advance(1)
    return stream.getvalue().count("Fitting")


@pytest.mark.parametrize("wanted", [True, False])
def test_a_longer_run_says_what_it_is(monkeypatch, capsys, wanted):
    now = [0.0]
    monkeypatch.setattr(tqdm.std, "time", lambda: now[0])
    monkeypatch.delenv("COCOAFUSE_PROGRESS", raising=False)
    with Progress(10, wanted) as bar:
        bar.extend(10)
        bar.extend(10, "Running longer")
        bar.extend(10)
        now[0] += 10
        if bar.advance:
            bar.advance(10)
    assert ("Running longer:  25%" in capsys.readouterr().err) == wanted


def test_a_log_gets_the_bar_every_five_seconds(monkeypatch):
    assert drawings_in_a_minute(io.StringIO(), monkeypatch) == 60 // 5


@pytest.mark.parametrize("stream", [Terminal, Cell])
def test_a_watched_bar_follows_every_step_after_the_first_two_seconds(stream, monkeypatch):
    assert drawings_in_a_minute(stream(), monkeypatch) == 240 - 7
