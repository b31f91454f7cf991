"""The one line of progress: in a log, in a terminal and in Jupyter."""

import io
import re
import sys
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numba
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayes_reserve as br
from bayes_reserve import progress, stages
from bayes_reserve.backend import nuts, sampler
from bayes_reserve.backend.graph import Graph
from bayes_reserve.catalogue import model_names
from bayes_reserve.progress import COMPILING, Progress, showing
from tests.books import make_book
from tests.helpers import QUICK
from tests.test_stored_models import opened


class Tty(io.StringIO):
    def isatty(self):
        return True


class Watched(progress.Screen):
    is_redrawn = True

    def __init__(self):
        self.lines = []

    def draw(self, line):
        self.lines.append(line)


@pytest.fixture(autouse=True)
def an_ordinary_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress.COMPILER, "ended", -np.inf)  # an earlier test may just have compiled


def test_a_log_gets_a_few_plain_lines_and_the_same_draws_as_silence(capfd, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    claims = br.read_claims(make_book(years=3, per_year=100), valuation_date="2022-12-31")
    silent = br.Model.load().fit(claims, **QUICK)
    assert capfd.readouterr() == ("", "")
    shown = br.Model.load().fit(claims, **QUICK | {"progressbar": True})
    out, err = capfd.readouterr()
    *lines, last = [line for line in err.splitlines() if line not in (COMPILING, stages.AGAIN)]
    assert not out and lines == [stages.PREPARING, stages.LEARNING, stages.CHECKING]
    assert re.fullmatch(r"Fitted in [\d min]+ s\.", last)
    xr.testing.assert_equal(shown.idata["posterior"].to_dataset(), silent.idata["posterior"].to_dataset())


@pytest.mark.parametrize("route", [nuts.FastNutpie, nuts.UncompiledPymc])
def test_each_route_moves_the_bar_and_prints_nothing_of_its_own(route, monkeypatch, capfd, caplog):
    asked = nuts.Sampling(50, 50, 2, 0.8, "nutpie", True)
    monkeypatch.setitem(nuts.SAMPLERS, "nutpie", (route,))
    graph = Graph({}).add(lambda _: pm.Poisson("counts", pm.Gamma("rate", 2, 1), observed=np.array([3, 5, 4, 8])))
    screen = Watched()
    learning = stages.Learning(shown := Progress(screen))
    learning.begin(["leap", "closing"])
    monkeypatch.setattr(sampler, "next_attempt", lambda *_: None)
    watched = sampler.sample({"closing": graph}, asked, 1, learning=learning)
    shown._draw(is_new=True)
    assert (screen.lines[-1].words, screen.lines[-1].share) == ("Learning how claims close", pytest.approx(0.5))
    unwatched = sampler.sample({"closing": graph}, replace(asked, progressbar=False), 1)
    assert (watched.idata["posterior"]["rate"] == unwatched.idata["posterior"]["rate"]).all()
    assert capfd.readouterr() == ("", "") and not caplog.records


def test_a_second_attempt_has_a_bar_of_its_own_which_never_goes_back():
    screen = Watched()
    learning = stages.Learning(shown := Progress(screen))
    learning.again(["revision"])
    watch = learning.watcher("revision")
    watch(0.6), watch(0.2)
    shown._draw()
    assert (screen.lines[-1].words, screen.lines[-1].share) == ("Trying again with more care: what claims pay", 0.6)


def test_every_shipped_part_has_words(tmp_path):
    stored = ["steps-format-3", *(f"models/{name}" for name in model_names())]
    parts = {part for name in stored for part in opened(name, tmp_path).plan.parts()}
    assert {"revision", "recovered", "delays"} <= parts <= set(stages.SUBJECTS)


def test_compiling_is_told_while_it_lasts_and_not_for_code_that_is_ready(monkeypatch):
    monkeypatch.setattr(progress, "LEAST_COMPILING", 0)
    screen, double = Watched(), numba.njit(lambda x: 2 * x)
    (shown := Progress(screen)).stage("Working")
    double(1), shown._draw()
    progress.COMPILER.ended -= progress.LONGEST_PAUSE
    double(2), shown._draw()
    assert [line.words for line in screen.lines] == ["Working", COMPILING, "Working"]


@pytest.mark.parametrize("error", [KeyboardInterrupt, br.InputError])
def test_an_interruption_leaves_the_terminal_clean_and_a_redirected_output_alone(error, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Tty())
    monkeypatch.setattr(sys, "stdout", file := io.StringIO())
    before = set(threading.enumerate())
    with pytest.raises(error), showing("Working", 4, finished="Done") as shown:
        assert shown.is_redrawn
        print("a result")
        raise error
    text = terminal.getvalue()
    assert "Working" in text and "Done" not in text and text.endswith("\x1b[2K")  # the line is erased
    assert text.rfind("\x1b[?25l") < text.rfind("\x1b[?25h")  # and the cursor shows
    assert sys.stderr is terminal and file.getvalue() == "a result\n"
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
        assert not thread.is_alive()


def test_only_the_first_task_shows_and_a_short_one_may_stay_silent(capsys):
    with showing("Outer"), showing("Inner", finished="Done"):
        pass
    with showing("Short", after=60, finished="Done"):
        pass
    with showing("Long", after=0.01, finished="Done"):
        time.sleep(2 * progress.REDRAW)
    assert re.fullmatch(r"Outer\nLong\nDone in \d+ s\.\n", capsys.readouterr().err)


def test_a_closed_log_does_not_stop_the_task(monkeypatch):
    monkeypatch.setattr(sys, "stderr", closed := io.StringIO())
    closed.close()
    with showing("Working", finished="Done") as shown:
        shown.stage("Still working")


def test_jupyter_gets_one_output_that_is_replaced(monkeypatch, capsys):
    import IPython.display

    sent = []
    handle = SimpleNamespace(
        display=lambda data, raw: sent.append(("new", data["text/plain"])),
        update=lambda data, raw: sent.append(("replaced", data["text/plain"])),
    )
    monkeypatch.setattr(IPython, "get_ipython", lambda: SimpleNamespace(kernel=True))
    monkeypatch.setattr(IPython.display, "DisplayHandle", lambda: handle)
    with showing("First") as shown:
        shown.stage("Second")
    assert sent[0] == ("new", "First") and set(sent[1:]) >= {("replaced", "Second"), ("replaced", "")}
    assert [kind for kind, _ in sent].count("new") == 1 and capsys.readouterr() == ("", "")
