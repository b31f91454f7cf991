import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_reserve as br
from bayes_reserve.claims.history import History
from bayes_reserve.claims.netting import net_recoveries
from tests.helpers import book, coarsen, ledger

SMALL = ledger(
    ("1", "2020-01-05", "2020-01-05", "2020-01-05", "2020-01-05", 100.0),
    ("2", "2020-02-01", "2020-03-01", "2020-09-01", "2020-04-01", 20.0),
    ("2", "2020-02-01", "2020-03-01", "2020-09-01", "2020-09-01", 3.0),
    ("3", "2020-03-09", "2020-04-20", None, None, None),
    ("4", "2020-06-01", "2020-06-16", None, "2020-07-01", 7.0),
)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet"])
def test_every_source_gives_the_same_claims(tmp_path, name):
    path = tmp_path / name
    SMALL.to_parquet(path) if name.endswith("parquet") else SMALL.to_csv(path, index=False)
    read = br.read_claims(path, valuation_date="2020-12-31")
    assert (read.n_claims, read.n_open, read.total_paid) == (4, 2, 130)
    assert read._hash() == br.read_claims(SMALL, valuation_date="2020-12-31")._hash()


def test_a_cut_in_mid_month_hides_everything_later():
    cut = br.read_claims(SMALL, valuation_date="2020-06-15")
    assert (cut.n_claims, cut.n_open, cut.total_paid) == (3, 2, 120)
    assert br.read_claims(SMALL, valuation_date="2020-06-16").n_claims == 4
    assert cut._hash() == br.read_claims(SMALL, valuation_date="2020-12-31").as_of("2020-06-15")._hash()
    assert cut.audit.reconciliation.iloc[-1].tolist() == [2, 120]


def test_history_cannot_be_cut_forwards():
    with pytest.raises(br.InputError, match="read the ledger again"):
        br.read_claims(SMALL, valuation_date="2020-06-15").as_of("2021-01-01")


def test_columns_can_be_renamed_and_rows_shuffled():
    renamed = SMALL.rename(columns={"accident_date": "When"}).iloc[::-1]
    read = br.read_claims(renamed, valuation_date="2020-12-31", columns={"accident_date": "When"})
    assert read._hash() == br.read_claims(SMALL, valuation_date="2020-12-31")._hash()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("report_date", "soon", "row 5, column 'report_date'"),
        ("amount", "lots", "row 5, column 'amount'"),
        ("report_date", "2020-01-01", "report before accident in 'report_date': row 5"),
        ("amount", "5", "amount with no date in 'payment_date': row 5"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, column, value, message):
    bad = SMALL.astype(object)
    bad.loc[3, column] = value
    bad.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(br.InputError, match=message):
        br.read_claims(tmp_path / "a.csv", valuation_date="2020-12-31")


@pytest.mark.parametrize("date", ["01/02/2020", 2020, None, "2020-02-30"])
def test_the_valuation_date_is_never_guessed(date):
    with pytest.raises(br.InputError, match="YYYY-MM-DD"):
        br.read_claims(SMALL, valuation_date=date)


def test_months_and_weeks_are_recognised():
    assert br.read_claims(book(), valuation_date="2022-12-15").resolution == "day"
    assert br.read_claims(coarsen(book(), "M"), valuation_date="2022-12-31").resolution == "month"
    with pytest.raises(br.InputError, match="month's end"):
        br.read_claims(coarsen(book(), "M"), valuation_date="2022-12-15")
    wednesday = br.read_claims(coarsen(book(), "W"), valuation_date="2022-12-14")
    assert wednesday.resolution == "week"
    assert History.of(wednesday).unseen_share == pytest.approx(4 / 7)


def test_records_that_start_late_are_noticed():
    whole = book(claims_per_year=1000)
    part = whole[whole.report_date >= "2021-07-01"]
    assert "reported_from" in br.read_claims(part, valuation_date="2022-12-31").audit.warnings[0]
    assert not br.read_claims(part, valuation_date="2022-12-31", reported_from="2021-07-01").audit.warnings
    assert not br.read_claims(whole, valuation_date="2022-12-31").audit.warnings


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"start": ["2020-01-01", "2020-07-01"], "exposure": [182, 368]}),
        pd.DataFrame({"date": ["2020-06-30", "2020-12-31"], "exposure": [182, 368]}),
        pd.DataFrame({"quarter": ["2020Q1", "2020Q2", "2020Q3", "2020Q4"], "exposure": [91, 91, 184, 184]}),
    ],
)
def test_exposure_is_spread_over_days(table):
    history = History.of(br.read_claims(SMALL, valuation_date="2020-12-31", exposure=table))
    assert history.exposure_weights(history.last + 1) == pytest.approx([1] * 182 + [2] * 184)


def test_exposure_must_cover_the_claims():
    late = pd.DataFrame({"start": ["2020-02-01"], "end": ["2020-12-31"], "exposure": [5]})
    with pytest.raises(br.InputError, match="claim '1'"):
        br.read_claims(SMALL, valuation_date="2020-12-31", exposure=late)
    with pytest.raises(br.InputError, match="does not reach"):
        br.read_claims(SMALL, valuation_date="2021-12-31", exposure=late)


@given(st.lists(st.integers(-50, 100), min_size=1, max_size=8))
def test_netting_keeps_the_total_and_leaves_nothing_negative(amounts):
    amounts = np.array(amounts, float)
    netted = net_recoveries(np.zeros(len(amounts), int), amounts)
    assert (netted >= 0).all() and (netted <= np.maximum(amounts, 0)).all()
    assert netted.sum() == max(amounts.sum(), 0)


def test_a_segment_with_exposure_and_no_claims_is_warned_of():
    frame = ledger((1, "2020-01-05", "2020-01-09", None, None, None)).assign(segment="motor")
    exposure = pd.DataFrame({"segment": ["motor", "home"], "start": "2020-01-01", "end": "2020-12-31", "exposure": 9})
    claims = br.read_claims(frame, valuation_date="2020-01-31", exposure=exposure)
    assert "['home'] have exposure but no reported claim" in " ".join(claims.audit.warnings)
