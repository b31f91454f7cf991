"""Several lines together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_reserve as br
from bayes_reserve.yearend.dependence import joined, tail_shares


def with_total(reserve, values):
    """A reserve whose draws are these."""
    simulated = reserve.simulated.isel(
        chain=[0], draw=np.zeros(len(values), int), accident_period=[0], payment_period=[0]
    )
    rbns = simulated.rbns.copy(data=np.reshape(values, simulated.rbns.shape).astype(float))
    return replace(reserve, simulated=simulated.assign(rbns=rbns, ibnr=0 * rbns), warnings=[])


@pytest.fixture(scope="module")
def normals(reserve):
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    return {"a": with_total(reserve, 100 + 30 * z), "b": with_total(reserve, 200 + 40 * z)}


def test_two_normal_lines_have_the_closed_form(normals):
    both, pearson = br.combine(normals, correlation=0.25), 2 * np.sin(np.pi * 0.25 / 6)
    sd, z = np.sqrt(30**2 + 40**2 + 2 * pearson * 30 * 40), stats.norm.ppf(0.75)
    assert stats.spearmanr(*both.draws.to_numpy().reshape(2, -1))[0] == pytest.approx(0.25, abs=0.01)
    assert both.summary().loc["total", ["mean", "sd"]].tolist() == pytest.approx([300, sd], rel=0.005)
    table = both.allocation()
    assert table["alone"].tolist() == pytest.approx([30 * z, 40 * z, 70 * z], rel=0.001)
    assert table.loc["total", "diversification"] == pytest.approx((70 - sd) * z, rel=0.1)
    assert table.loc["a", "share"] == pytest.approx((30**2 + pearson * 30 * 40) / sd**2, abs=0.01)
    assert table.loc["total", "risk_adjustment"] == pytest.approx(both.risk_adjustment()["risk_adjustment"])
    assert both.confidence_level(300 + sd * z) == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("method", ["var", "tvar", "cost-of-capital"])
def test_lines_that_move_as_one_do_not_diversify(normals, method):
    lines = normals | {"b": normals["b"].discount(0.0)}
    lines["b"].simulated = lines["b"].simulated.assign_coords(years_to_payment=("payment_period", [4.0]))
    table = br.combine(lines, correlation=1).allocation(method)
    assert table["risk_adjustment"].to_numpy() == pytest.approx(table["alone"].to_numpy())


def test_tail_shares_by_hand():
    # The worst quarter is the last draw, in which the lines are 3 and 9 over their means.
    assert tail_shares(np.array([[0.0, 0, 0, 4], [0, 0, 0, 12]]), 0.75) == pytest.approx([0.25, 0.75])


@given(st.lists(st.lists(st.floats(0, 1e9), min_size=1, max_size=9), min_size=2, max_size=3), st.floats(-0.4, 1))
def test_each_line_keeps_its_own_distribution(lines, correlation):
    matrix = np.where(np.eye(len(lines)), 1, correlation)
    for own, kept in zip(lines, joined(list(map(np.array, lines)), matrix, np.random.default_rng(0)), strict=True):
        assert np.sort(kept).tolist() == np.repeat(np.sort(own), len(kept) // len(own)).tolist()


def test_a_table_of_correlations_is_read_by_name(normals):
    names = ["c", "a", "b"]
    table = pd.DataFrame([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]], names, names)
    three = br.combine(normals | {"c": normals["a"]}, correlation=table)
    found = stats.spearmanr(three.draws.to_numpy().reshape(3, -1).T)[0]
    assert [found[0, 1], found[0, 2], found[1, 2]] == pytest.approx([0, 0.6, -0.3], abs=0.015)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (25, "from -1 to 1"),
        (np.nan, "from -1 to 1"),
        (-0.6, "cannot all hold"),
        ("high", "not numeric"),
        (np.eye(2), "3 by 3"),
        (2 * np.eye(3) / 3, "diagonal must be 1"),
        (np.triu(np.ones((3, 3))), "symmetric"),
        (pd.DataFrame(np.eye(3)), "name each line once"),
    ],
)
def test_a_matrix_that_is_no_correlation_is_refused(reserve, correlation, message):
    with pytest.raises(br.InputError, match=message):
        br.combine(dict.fromkeys("abc", reserve), correlation=correlation)


def test_lines_that_do_not_belong_together(fit, reserve):
    earlier = replace(reserve, fit=replace(fit, claims=fit.claims.as_of("2021-12-31")))
    counting = replace(fit.plan, severity=br.severity.Unit())
    others = {
        "different valuation dates": earlier,
        "different horizons": fit.predict(horizon_months=12),
        "is a Fit": fit,
        "'b' is a number of payments": replace(reserve, fit=replace(fit, plan=counting)),
    }
    for message, other in others.items():
        with pytest.raises(br.InputError, match=message):
            br.combine({"a": reserve, "b": other}, correlation=0)
    with pytest.warns(br.ReserveWarning, match="discounted, but not a"):
        br.combine({"a": reserve, "b": reserve.discount(0.03)}, correlation=0)


def test_a_line_that_leaves_out_accidents_is_named(fit, reserve):
    both = br.combine({"a": reserve, "b": fit.predict(accidents_until="2021-12-31", random_seed=1)}, correlation=0)
    assert [note for note in both.notes if "accidents" in note] == ["b: Only accidents up to 2021-12-31 are counted."]


def test_exports(reserve, tmp_path):
    both = br.combine({"a": reserve, "b": reserve}, correlation=0.5)
    for name in ("draws.csv", "draws.nc", "tables.xlsx"):
        both.export(tmp_path / name)
    both.report(tmp_path / "report.html")
    table = pd.read_csv(tmp_path / "draws.csv")
    assert table.total.to_numpy() == pytest.approx((table.line_a + table.line_b).to_numpy())
    assert table.total.mean() == pytest.approx(2 * float(reserve.total().mean()))
    assert "iversification" in (tmp_path / "report.html").read_text("utf-8") and "diversification" in repr(both)
