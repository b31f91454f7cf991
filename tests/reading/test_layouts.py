"""One random book reads back the same from every layout."""

import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayes_reserve as br
from tests.reading.layouts import END, LEDGERS, RUNS, WIDE, YEAR_ENDS, random_book


def by_claim(claims):
    rows = claims.to_frame().groupby("claim_id")
    found = pd.DataFrame({"paid": rows.amount.sum(), "is_open": rows.close_date.first().isna()})
    return found if claims.case_reserve is None else found.assign(case_reserve=rows.case_reserve.last().fillna(0))


@settings(max_examples=4, phases=[Phase.generate])  # a seed does not shrink
@given(st.integers(0, 10**6), st.integers(25, 60), st.sampled_from(YEAR_ENDS[:-1]))
def test_every_layout_gives_the_same_claims(seed, n_claims, earlier):
    book = random_book(seed, n_claims)
    truth = {date: book.known(date) for date in (earlier, END)}
    paid = book.rows[book.rows.amount > 0].set_index(["claim_id", "payment_date"]).amount
    for kind, layouts in {"ledger": LEDGERS, "runs": RUNS, "wide": WIDE}.items():
        for name, layout in layouts.items():
            source, options = layout(book)
            read = {date: br.read_claims(source, valuation_date=date, **options) for date in truth}
            for date, claims in read.items():
                expected = truth[date].drop(columns=["case_reserve"] * (kind == "wide"))
                pd.testing.assert_frame_equal(
                    by_claim(claims), expected, check_like=True, check_dtype=False, check_names=False,
                    check_index_type=False, obj=f"{kind}, {name}",
                )  # fmt: skip
                assert claims.audit.reconciliation.iloc[-1].tolist() == pytest.approx(
                    [len(claims._payments), claims.total_paid]
                ), name
                if kind != "wide":
                    assert claims.audit.estimates["amount"].iloc[-1] == pytest.approx(claims.case_reserve), name
                assert [
                    text for text in claims.audit.warnings if "few claims" not in text and "Nothing" not in text
                ] == []
            assert read[END].as_of(earlier)._hash() == read[earlier]._hash(), name
            rows = read[END].to_frame().query("amount > 0").set_index(["claim_id", "payment_date"])
            if kind == "ledger":
                assert rows.amount.to_dict() == pytest.approx(paid.to_dict()), name
            else:  # each change is what was paid within its interval
                for (claim, end), row in rows.iloc[:8].iterrows():
                    assert row.amount == pytest.approx(paid[claim][row.interval_start : end].sum()), name


def test_the_standard_ledger_of_any_claims_reads_back():
    claims = br.read_claims(random_book(1).ledger, valuation_date=END)
    assert br.read_claims(claims.to_frame(), valuation_date=END)._hash() == claims._hash()
