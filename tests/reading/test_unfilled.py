"""Columns that are there by name only, and ledgers whose payments a model cannot use."""

import pandas as pd
import pytest

import bayes_reserve as br
from tests.books import make_book

DATE = "2022-12-31"
BOOK = make_book(years=3, per_year=60).query("report_date <= @DATE")
TOTALS = BOOK.groupby(["claim_id", "accident_date", "report_date"], as_index=False).amount.sum()
PAID = BOOK.query("payment_date <= @DATE")


def read(frame, **options):
    return br.read_claims(frame, valuation_date=DATE, **options)


def runs(frame):
    dates = pd.to_datetime(["2021-12-31", DATE])
    each = [frame[frame.report_date <= date].assign(evaluation_date=date) for date in dates]
    return pd.concat(each, ignore_index=True).rename(columns={"amount": "paid"})


@pytest.mark.parametrize("empty", [["close_date"], ["status"], ["close_date", "status"]])
@pytest.mark.parametrize(
    "bare", [BOOK.drop(columns="close_date"), TOTALS, runs(TOTALS)], ids=["rows", "totals", "runs"]
)
def test_an_empty_column_of_closings_is_no_column(bare, empty):
    with pytest.warns(br.ReserveWarning, match="closure is taken as unknown"):
        claims = read(bare.assign(**dict.fromkeys(empty, "")))
    assert claims.n_open is None and claims._hash() == read(bare)._hash()


def test_truncation_learns_from_a_ledger_with_no_closing_date_and_says_that_amounts_run_low():
    plan = br.Model.load("truncation")._plan(read(BOOK.assign(close_date=pd.NaT))).lay_out()
    assert plan.layouts["severity"].typical == pytest.approx(PAID.groupby("claim_id").amount.sum().median())
    assert "run low" in plan.warnings[0] and "paid so far" in plan.notes[0]
    prompt = read(PAID.assign(close_date=pd.NaT, payment_date=PAID.report_date))
    assert not br.Model.load("truncation")._plan(prompt).warnings


def test_claims_stay_open_where_the_extract_shows_it():
    assert read(TOTALS.assign(close_date="", status="open")).n_open == len(TOTALS)
    assert read(TOTALS.assign(close_date="2023-06-30")).n_open == len(TOTALS)
    only_open = runs(TOTALS).assign(close_date="")
    has_left = (only_open.claim_id == only_open.claim_id[0]) & (only_open.evaluation_date == DATE)
    assert read(only_open[~has_left]).n_open == len(TOTALS) - 1


def test_empty_payment_dates_are_never_dropped_as_faulty_rows():
    empty = TOTALS.assign(payment_date="")
    with pytest.raises(br.InputError, match="'payment_date' is empty"):
        read(empty, on_invalid="drop")
    assert read(empty, columns={"payment_date": None}).total_paid == pytest.approx(TOTALS.amount.sum())


ONCE = PAID.drop_duplicates("claim_id").drop(columns="close_date")
LATER = ONCE.assign(payment_date=pd.Timestamp(DATE)).query("payment_date > report_date")
EARLY = LATER.assign(payment_date=LATER.report_date)


@pytest.mark.parametrize(
    ("model", "frame", "cause"),
    [
        ("truncation", ONCE.assign(status="open"), "closed claims, and 0 of the"),
        ("truncation-nonparametric", ONCE.assign(close_date="2023-06-30"), "closed claims, and 0 of the"),
        ("truncation", pd.concat([EARLY, LATER.assign(amount=None)]), "total is unknown"),
        *[(name, TOTALS.assign(status="open"), "no payment dates") for name in ("dynamic", "hawkes", "instalment-hmm")],
        ("marked-poisson", LATER.assign(close_date=LATER.report_date), "follow their claims' closings"),
        ("hawkes", pd.concat([EARLY, LATER.assign(amount=-LATER.amount)]), "Recoveries"),
    ],
)
def test_a_model_that_cannot_use_the_payments_says_why(model, frame, cause):
    with pytest.raises(br.InputError, match=rf"The ledger has \d{{3}} payments.*{cause}"):
        br.Model.load(model).fit(read(frame))
