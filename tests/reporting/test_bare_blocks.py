"""Plots, the report, `compare` and checkpoints, for blocks that have a `declare` and a `draw` and nothing more."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayes_reserve as br
from bayes_reserve.blocks.protocol import Arrivals, Development, Severity
from bayes_reserve.evaluation.replicates import amounts_again
from bayes_reserve.studies.backtest import Case, _checkpoint_files
from tests.helpers import plant


class Steady(Arrivals, kind="bare-steady"):
    def declare(self, claims):
        pm.Poisson("reports", pm.Exponential("rate", 1) * (self.window.now - self.window.start), observed=len(claims))

    def draw(self, posterior, claims, rng):
        first, last = self.window.since - 20, min(self.window.until, self.window.accidents_until + 20)
        accident = rng.uniform(first, last, rng.poisson(posterior.rate * (last - first)))
        return accident, accident + rng.uniform(0, 20, len(accident))


class Memoryless(Development, kind="bare-memoryless"):
    def declare(self, waits):
        hazard = pm.Exponential("hazard", 1)
        pm.Potential("waits", (waits.event > 0).sum() * pm.math.log(hazard) - hazard * waits.wait_ticks.sum())

    def draw(self, posterior, claims, rng):
        events = rng.choice([self.PAYMENT, self.CLOSING_WITH_PAYMENT], len(claims))
        return rng.exponential(1 / posterior.hazard, len(claims)), events


class Growing(Severity, kind="bare-growing"):
    def declare(self, payments):
        pm.Exponential("amounts", scale=pm.Exponential("size", 1e-3), observed=payments.amount)

    def draw(self, posterior, claims, rng):
        return posterior.size + claims.paid / 10


@pytest.fixture(scope="module")
def bare(claims):
    model = br.Model(arrivals=Steady(), development=Memoryless(), severity=Growing())
    return plant(model, claims, 40, rate=0.4, hazard=0.01, size=500)


def test_the_report_leaves_out_only_what_the_blocks_lack(bare, tmp_path):
    notes = [text.get_text() for panel in br.plots.intensity(bare).axes for text in panel.texts]
    assert len(notes) == 2 and "expected_reports" in notes[0]
    reserve = bare.predict(random_seed=1)
    reserve.report(tmp_path / "report.html")
    reserve.export(tmp_path / "tables.xlsx")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 9 and "bare-growing" in page


def test_replicated_amounts_know_what_each_claim_had_paid(bare):
    seen, again = amounts_again(bare)
    before = pd.Series(seen).groupby(bare.plan.histories["severity"].payments.claim).cumsum() - seen
    assert before.max() > 0 and again[0] == pytest.approx(500 + before.to_numpy() / 10)


def test_compare_says_what_it_cannot_rank(bare, fit):
    result = br.compare({"bare": bare, "shipped": fit}, draws=40, random_seed=1)
    assert np.isfinite(result.reserves.loc[("total", "bare"), "mean"])
    (note,) = [note for note in result.notes if "LOO leaves out the arrivals" in note]
    assert note.startswith("bare: ")
    with pytest.warns(br.ReserveWarning, match="LOO leaves out"):
        assert "arrivals" not in bare.compute_log_likelihood()["log_likelihood"]


def test_sensitivity_refuses_a_potential(bare):
    with pytest.raises(br.InputError, match="waits.*neither prior nor likelihood"):
        bare.sensitivity_data()


def test_a_checkpoint_is_not_resumed_once_a_block_is_edited(bare, claims, tmp_path, monkeypatch):
    def file():
        return _checkpoint_files(tmp_path, {0: Case(bare.model, claims, claims.valuation_date, 12, 1, {})}, "", 1)[0]

    first = file()
    assert file() == first
    monkeypatch.setattr(Growing, "draw", lambda self, posterior, claims, rng: posterior.size + claims.paid / 20)
    assert file() != first
