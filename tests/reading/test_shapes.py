"""The shapes of an extract, and claims as they really run."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.cli.outputs import write_reserve
from tests.books import make_book, outstanding
from tests.helpers import QUICK, book, ledger, shared


def read(source, date="2022-12-31", **options):
    return br.read_claims(source, valuation_date=date, **options)


def one_claim(*payments, close=None):
    return ledger(*(("1", "2020-01-01", "2020-01-02", close, day, amount) for day, amount in payments))


def test_two_tables_and_running_totals_give_the_same_claims(claims):
    frame = book()
    payments = frame.dropna(subset="amount")[["claim_id", "payment_date", "amount"]]
    table = frame.drop_duplicates("claim_id").drop(columns=["payment_date", "amount"])
    assert read(table, payments=payments)._hash() == claims._hash()
    with pytest.raises(br.InputError, match="not in the ledger: row 0 of the payments table"):
        read(table[table.claim_id != payments.claim_id.iloc[0]], payments=payments)

    running = frame.assign(amount=frame.groupby("claim_id").amount.cumsum())
    with pytest.raises(br.InputError, match="cumulative=True"):
        read(running)
    for same in (read(running[::-1], cumulative=True), read(running.rename(columns={"amount": "Paid to date"}))):
        pd.testing.assert_frame_equal(same.to_frame(), claims.to_frame())


def test_one_row_a_claim_with_a_status_and_no_id():
    rows = [["2020-01-01", "2020-01-05", "2020-03-01", 10, "Closed"]] * 2 + [
        ["2020-01-02", "2020-01-06", None, 0, "closed"],
        ["2020-01-03", "2020-01-07", "2020-02-01", 5, "OPEN"],
    ]
    frame = pd.DataFrame(rows, columns=["Loss Date", "Reported Date", "Last Trans Date", "Paid Loss", "Status"])
    claims = read(frame)
    assert (claims.n_claims, claims.n_open, claims.total_paid) == (4, 1, 25)
    assert claims.to_frame().close_date.dropna().astype(str).tolist() == ["2020-03-01", "2020-03-01", "2020-01-06"]
    with pytest.raises(br.InputError, match="neither open nor closed"):
        read(frame.replace("OPEN", "litigated"))


def test_an_unknown_name_for_the_id_or_a_date_does_not_pass_unseen():
    with pytest.raises(br.InputError, match="'Schadennummer'"):
        read(book().rename(columns={"claim_id": "Schadennummer"}))
    assert "'Erledigt' holds dates" in read(book().rename(columns={"close_date": "Erledigt"})).audit.warnings[0]


def test_reversals_reconcile_whether_kept_or_netted():
    frame = one_claim(
        ("2020-02-01", 1000), ("2020-03-01", -1000), ("2020-04-01", 800), ("2020-05-01", -200), ("2020-06-01", 0)
    )
    for choice, amounts in {"keep": [1000, -1000, 800, -200], "net": [600]}.items():
        claims = read(frame, recoveries=choice)
        assert claims.total_paid == 600
        assert br.Model.load()._plan(claims).histories["severity"].payments.amount.tolist() == amounts
    assert read(frame, "2020-04-30", recoveries="net").total_paid == 800


def test_one_days_rows_add_up_and_an_unknown_amount_is_not_a_zero():
    claims = read(one_claim(("2020-02-01", "5"), ("2020-02-01", "7"), ("2020-03-01", "-"), ("2020-04-01", None)))
    assert claims.to_frame().amount.tolist() == pytest.approx([12, np.nan, np.nan], nan_ok=True)


def test_a_payment_after_closing_reopens_the_claim():
    frame = one_claim(("2020-02-01", 30), ("2020-09-01", 10), close="2020-03-01")
    between, model = read(frame, "2020-06-30"), br.Model.load("marked-poisson")
    assert between.n_open == 0 and not model._plan(between).warnings
    assert "25.0% of the money" in model._plan(read(frame)).warnings[0]


def test_impossible_rows_raise_one_error_or_are_dropped_and_listed():
    frame = ledger(
        ("a", "2020-01-05", "2020-01-01", None, "2020-02-01", 1),
        ("b", "2020-01-01", "2020-01-05", None, "2020-01-02", 2),
        ("b", "2020-01-01", "2020-01-05", None, "2020-02-01", 4),
        ("c", "2020-01-01", "2020-01-05", None, "2020-02-01", 8),
        ("c", "2020-01-02", "2020-01-05", None, "2020-02-02", 16),
    )
    with pytest.raises(
        br.InputError,
        match=r"(?s)2 with one claim with two accident.*row 3.*1 with report before.*1 with payment before",
    ):
        read(frame)
    claims = read(frame, on_invalid="drop")
    assert claims.total_paid == 4 and sorted(claims.audit.dropped["row"]) == [0, 1, 3, 4]
    assert claims.audit.reconciliation.iloc[[0, -1]].to_numpy().tolist() == [[5, 31], [1, 4]]


def test_what_biases_a_reserve_is_warned_of():
    frame = book()
    assert not read(frame).audit.warnings
    assert "closed claims only" in read(frame[frame.close_date <= "2022-12-31"]).audit.warnings[0]
    assert "Nothing happens" in read(read(frame).to_frame(), "2023-12-31").audit.warnings[0]
    assert "very few claims" in read(frame, "2020-04-30").audit.warnings[0]
    frame.loc[frame.claim_id == 1, "accident_date"] = pd.Timestamp("2002-01-01")
    assert "mistyped" in read(frame).audit.warnings[0]


def test_text_from_the_ledger_stays_text(tmp_path):
    frame = book()
    claims = read(frame.assign(segment=np.where(frame.claim_id % 2, "=1+1", "<b>x</b>"), **{"<script>": 1}))
    reserve = br.Model.load("marked-poisson").fit(claims, **QUICK).predict(random_seed=1)
    for html in (claims._repr_html_(), claims.audit._repr_html_(), reserve.summary("segment")._repr_html_()):
        assert "&lt;" in html and "<b>x" not in html and "<script>" not in html
    write_reserve(reserve, tmp_path, report=False)
    assert "'=1+1" in set(pd.read_csv(tmp_path / "summary.csv")["group"])


def test_with_no_payment_dates_what_is_paid_counts_towards_the_settlement():
    frame = make_book()
    known = read(frame).to_frame()
    extract = (
        known.groupby(["claim_id", "accident_date", "report_date", "close_date"], dropna=False)
        .amount.sum()
        .reset_index()
    )
    total = br.Model.load().fit(read(extract), **QUICK).predict(random_seed=1).total()
    assert float(total.mean()) == pytest.approx(outstanding(frame), rel=0.3)
    assert read(extract).as_of("2021-12-31").total_paid == pytest.approx(
        extract.amount[extract.close_date <= "2021-12-31"].sum()
    )


@pytest.mark.parametrize(
    ("name", "date", "options", "n_claims", "total"),
    [
        ("ANUTravelClaims2022.csv", "2022-12-31", {}, 2107, 3_150_575.13),
        ("tsa-claims-2015.xlsx", "2015-12-31", {"reported_from": "2015-01-01"}, 8667, 611_137.05),
        ("tsa-claims-2014.xls", "2014-12-31", {"reported_from": "2014-01-01"}, 8855, 538_739.51),
        ("ausautoBI8999.csv.gz", "1999-03-31", {"reported_from": "1993-07-01"}, 22_036, 845_459_954.88),
        ("prism.csv.gz", "2017-12-31", {"columns": {"amount": "Paid"}}, 34_244, 1_208_755_401.97),
        ("reserving_data_daily.csv.gz", "2030-12-31", {}, 29_638, 63_870_673.41),
    ],
)
def test_published_files_read_and_fit(name, date, options, n_claims, total):
    claims = read(shared(f"files/{name}"), date, **options)
    assert (claims.n_claims, claims.total_paid) == (n_claims, pytest.approx(total, abs=0.01))
    reserve = br.Model.load().fit(claims, **QUICK | {"draws": 50, "tune": 100}).predict(random_seed=1)
    assert 0 <= reserve.total().mean() < total
