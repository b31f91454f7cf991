"""What rows and columns mean: each is read rightly, or a question names it and the option that settles it."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from tests.helpers import ledger
from tests.reading.layouts import CLAIM, END, YEAR_ENDS, random_book, typed

BOOK = random_book(7, 60)
PAID = BOOK.payments[(BOOK.payments.amount > 0) | ~BOOK.payments.claim_id.duplicated()].reset_index(drop=True)
TRUTH = BOOK.known(END)
FIGURES = pytest.approx((60, TRUTH.paid.sum(), TRUTH.is_open.sum()))
BY_CLAIM = BOOK.rows[CLAIM].drop_duplicates().join(TRUTH[["paid"]], on="claim_id").reset_index(drop=True)
SOME = PAID[PAID.amount > 0].iloc[::7]
EXTRA = SOME.assign(amount=(SOME.amount / 3).round(2))


def read(source, date=END, **options):
    return br.read_claims(source, valuation_date=date, **options)


def figures(claims):
    return claims.n_claims, claims.total_paid, claims.n_open


def joined(header, usual, rare, rows=EXTRA):
    return pd.concat([PAID.assign(**{header: usual}), rows.assign(**{header: rare})]).sort_index(kind="stable")


def split(frame, column, **shares):
    return frame.drop(columns=column).assign(**{name: frame[column] * share for name, share in shares.items()})


def costs(**more):
    return pd.concat([BY_CLAIM.assign(paid=BY_CLAIM.paid * share, head=head) for head, share in more.items()])


READ_AS_THEY_ARE = {
    "void status": joined("Cheque state", "Cashed", "Stopped"),
    "void flag": joined("Voided?", "N", "Y"),
    "void date": joined("Void Date", pd.NaT, END),
    "only the exceptions marked": joined("Remark", "", "VOID"),
    "a void pair": joined("Entry", "Cheque", "Void", pd.concat([EXTRA, EXTRA.assign(amount=-EXTRA.amount)])),
    "a negative void": pd.concat(
        [joined("Entry", "Payment", "Payment"), EXTRA.assign(amount=-EXTRA.amount, Entry="Void")]
    ),
    "salvage": pd.concat([joined("Kind", "Loss payment", "Expense"), EXTRA.assign(Kind="Salvage")]),
    "debits and credits": pd.concat([joined("DC", "CR", "CR"), EXTRA.assign(DC="DR")]),
    "total rows": costs(Building=0.75, Contents=0.25, TOTAL=1),
    "a total beside its parts": split(BY_CLAIM, "paid", total_paid=1, indemnity_paid=0.75, expense_paid=0.25),
    "a running total beside the payments": PAID.assign(balance=PAID.groupby("claim_id").amount.cumsum()),
    "one currency": PAID.assign(ccy="EUR"),
    "a reporting month beside the payments": PAID.assign(as_of=PAID.payment_date + pd.offsets.MonthEnd(0)),
    "a flag of reversed payments": joined("Reversed", "N", "Y"),
    "a void that an unmarked row takes back": pd.concat(
        [joined("Voided", "N", "Y"), EXTRA.assign(amount=-EXTRA.amount, Voided="N")]
    ),
    "a status under an unknown name": PAID.drop(columns="close_date").assign(
        stage=np.where(PAID.claim_id.map(TRUTH.is_open), "Open", "Finalised")
    ),
    "letters that are no signs": PAID.assign(handler=np.resize(list("CD"), len(PAID))),
    "numbers that are no money": PAID.assign(
        legal_rep=PAID.index % 2, check=70000 + PAID.index, cost_centre=4100 + PAID.index % 2 * 100, reserve_class=2
    ),
    "a currency of other amounts": PAID.assign(
        original_currency=np.resize(["EUR", "PLN"], len(PAID)), original_amount=PAID.amount * 4
    ),
    "runs named by month": BOOK.runs().assign(evaluation_date=lambda runs: runs.evaluation_date.dt.strftime("%b-%y")),
    "runs named by year": BOOK.runs().assign(evaluation_date=lambda runs: runs.evaluation_date.dt.strftime("FY%Y")),
    "columns that do not matter": PAID.assign(
        description=np.resize(["Vehicle recovery", "Total loss", "Final invoice", "Glass"], len(PAID)),
        adjuster=np.resize(list("CDC"), len(PAID)),
        method=np.resize(["EFT", "Wire"], len(PAID)),
        cheque_no=70000 + PAID.index,
        deductible=250.5,
        born=pd.Timestamp("1970-05-06"),
        booked=PAID.payment_date + pd.Timedelta(days=1),
        vat=PAID.amount * 0.2,
    ),
}


@pytest.mark.parametrize("name", READ_AS_THEY_ARE)
def test_what_the_file_settles_is_read_with_no_option_and_no_warning(name):
    claims = read(READ_AS_THEY_ARE[name])
    assert figures(claims) == FIGURES
    assert claims.audit.warnings == read(PAID).audit.warnings
    assert claims.audit.reconciliation.iloc[-1].tolist() == pytest.approx([len(claims._payments), claims.total_paid])


RESERVES = typed(BOOK, BOOK.changes(BOOK.rows.case_reserve), "ZA", "RU").rename(columns={"type": "Art"})
UNNAMED_RUNS = BOOK.runs().rename(columns={"evaluation_date": "Stichtag"})
# The extract, the column that the question names, and the answer.
ASKED = {
    "codes of reserves": (RESERVES, "Art", {"codes": {"ZA": "payment", "RU": "reserve"}}),
    "codes of voids": (
        joined("K", 1, 9, SOME),
        "K",
        {"columns": {"transaction_type": "K"}, "codes": {1: "payment", 9: "void"}},
    ),
    "a type that says nothing": (
        joined("Txn Code", "101", "350"),
        "Txn Code",
        {"codes": {"101": "payment", "350": "ignore"}},
    ),
    "a phrase among payments": (
        joined("Action", "Loss payment", "Reserve established"),
        "Action",
        {"codes": {"Reserve established": "ignore"}},
    ),
    "a flag of reserve rows": (
        joined("Is Reserve", "N", "Y"),
        "Is Reserve",
        {"codes": {"N": "payment", "Y": "ignore"}},
    ),
    "a shortened void": (joined("Chq Stat", "I", "V"), "Chq Stat", {"codes": {"I": "payment", "V": "void"}}),
    "a type that never exceeds the others": (
        pd.concat([joined("Type", "Zahlung", "Zahlung"), EXTRA.assign(Type="Regress")]),
        "Type",
        {"codes": {"Zahlung": "payment", "Regress": "recovery"}},
    ),
    "credits in a column of their own": (
        pd.concat([joined("Credit", 0, 0), EXTRA.assign(amount=0, Credit=EXTRA.amount)]),
        "Credit",
        {"columns": {"recovery": "Credit"}},
    ),
    "a cheque in two batches": (
        pd.concat([PAID.assign(Beleg=PAID.index + 500, batch="A"), SOME.assign(Beleg=SOME.index + 500, batch="B")]),
        "Beleg",
        {"columns": {"transaction_id": "Beleg"}},
    ),
    "a policy's currency": (
        PAID.assign(policy_currency=np.resize(["EUR", "PLN"], len(PAID))),
        "policy_currency",
        {"ignore": ["policy_currency"]},
    ),
    "pending payments": (joined("State", "Paid", "Pending"), "State", {"codes": {"Pending": "ignore"}}),
    "a void that may reverse": (
        pd.concat([joined("Type", "Payment", "Payment"), EXTRA.assign(Type="Void")]),
        "Type",
        {"codes": {"Void": "reversal"}},
    ),
    "a second paid column": (
        split(PAID, "amount", amount=0.7, ALAE=0.3),
        "ALAE",
        {"columns": {"amount": ["amount", "ALAE"]}},
    ),
    "money under an unknown name": (
        PAID.assign(amount=PAID.amount - (other := (PAID.amount % 97.13).round(2)), Kosten=other),
        "Kosten",
        {"columns": {"amount": ["amount", "Kosten"]}},
    ),
    "a column of recoveries": (
        split(BY_CLAIM, "paid", paid=1.25, Salvage=0.25),
        "Salvage",
        {"columns": {"recovery": "Salvage"}},
    ),
    "a cheque twice": (
        PAID.assign(Beleg=PAID.index + 500).iloc[[*PAID.index, *SOME.index]],
        "Beleg",
        {"columns": {"transaction_id": "Beleg"}},
    ),
    "payment dates under an unknown name": (
        PAID.rename(columns={"payment_date": "Valuta"}),
        "Valuta",
        {"columns": {"payment_date": "Valuta"}},
    ),
    "runs under an unknown name": (UNNAMED_RUNS, "Stichtag", {"columns": {"evaluation_date": "Stichtag"}}),
    "two currencies": (
        PAID.assign(amount=PAID.amount * np.where(PAID.index % 2, 4, 1), W=np.where(PAID.index % 2, "PLN", "EUR")),
        "W",
        {"exchange_rates": {"EUR": 1, "PLN": 0.25}},
    ),
    "a claim's total on each row": (
        PAID.drop(columns="amount").assign(total_paid=PAID.claim_id.map(TRUTH.paid)),
        "total_paid",
        {"cumulative": True},
    ),
    "closings under an unknown name": (
        BY_CLAIM.rename(columns={"close_date": "Ende"}),
        "Ende",
        {"columns": {"close_date": "Ende"}},
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_a_question_names_the_column_and_the_option_that_gives_the_right_figures(name):
    frame, header, answer = ASKED[name]
    with pytest.raises(br.InputError) as error:
        read(frame)
    assert repr(header) in str(error.value) and all(f"{option}=" in str(error.value) for option in answer)
    assert figures(read(frame, **answer)) == FIGURES


def test_a_column_can_be_ignored_or_chosen_with_its_own_estimate():
    assert read(joined("Txn Code", "101", "350"), ignore="Txn Code").total_paid == pytest.approx(
        PAID.amount.sum() + EXTRA.amount.sum()
    )
    frame = BY_CLAIM.assign(reserve=BY_CLAIM.claim_id.map(TRUTH.case_reserve))
    frame = split(frame, "paid", indemnity_paid=0.75, expense_paid=0.25)
    frame = split(frame, "reserve", indemnity_reserve=0.9, expense_reserve=0.1)
    apart = read(frame, columns={"amount": "expense_paid"})
    assert (apart.total_paid, apart.case_reserve) == pytest.approx(
        (TRUTH.paid.sum() / 4, TRUTH.case_reserve.sum() / 10)
    )
    together = read(frame, columns={"amount": ["indemnity_paid", "expense_paid"]})
    assert together.case_reserve == pytest.approx(TRUTH.case_reserve.sum())


def test_estimates_are_matched_to_paid_columns_by_any_shared_word():
    frame = split(split(BOOK.runs(), "paid", bi_paid=0.75, pd_paid=0.25), "case_reserve", bi_res=0.5, pd_res=0.5)
    claims = read(frame, columns={"amount": ["bi_paid", "pd_paid"]})
    assert claims.case_reserve == pytest.approx(TRUTH.case_reserve.sum())


def test_a_few_claims_are_enough_to_raise_a_question():
    few = BY_CLAIM[BY_CLAIM.paid > 0].iloc[:2]
    with pytest.raises(br.InputError, match="payment_sign="):
        read(few.assign(paid=-few.paid))
    few = few.drop(columns="paid").assign(report_date=few.accident_date.max())
    runs = pd.concat([few.assign(as_of=END, Amount=50), few.assign(as_of="2030-12-31", Amount=0)])
    with pytest.raises(br.InputError, match="cumulative=False"):
        read(runs)


def test_a_wide_table_may_name_its_years_as_year_ends():
    paid = {f"Paid YE {str(day)[:4]}": BY_CLAIM.claim_id.map(BOOK.known(day).paid) for day in YEAR_ENDS}
    assert figures(read(BY_CLAIM.drop(columns="paid").assign(**paid), cumulative=True)) == FIGURES


def test_a_run_that_is_given_twice_is_refused_as_such():
    runs = BOOK.runs().rename(columns={"paid": "Total Paid"})
    with pytest.raises(br.InputError, match="a second row"):
        read(pd.concat([runs, runs[runs.evaluation_date == END]]))


def test_an_estimate_on_one_row_of_each_open_claim_is_a_snapshot():
    days = ("2020-02-01", "2020-03-01")
    frame = ledger(
        *(
            (name, "2020-01-03", "2020-01-07", close, day, 500)
            for name, close in [("1", None), ("2", days[1])]
            for day in days
        )
    ).assign(Reserve=[900, 0, 0, 0])
    assert (read(frame, days[1]).case_reserve, read(frame, "2020-02-15").case_reserve) == (900, None)


def open_on(frame, *dates, **options):
    whole = read(frame, "2024-12-31", **options)
    assert [whole.as_of(date)._hash() for date in dates] == [read(frame, date, **options)._hash() for date in dates]
    return [bool(whole.as_of(date).n_open) for date in dates]


def one_claim(*rows, **columns):
    return ledger(*(("1", "2020-01-01", "2020-01-02", *row) for row in rows)).assign(**columns)


def test_a_claim_is_open_again_between_its_reopening_and_its_later_closing():
    dates = ("2020-02-15", "2020-06-30", "2020-09-30", "2021-06-30")
    first = ("2020-03-01", "2020-02-01", 10)
    assert open_on(one_claim(first, ("2021-03-01", "2020-09-01", 5)), *dates) == [True, False, True, False]
    assert open_on(one_claim(first, ("2021-03-01", "2020-09-01", -5)), *dates) == [True, False, False, False]
    assert open_on(one_claim(first, reopened="2020-08-01"), *dates) == [True, False, True, True]
    again = one_claim(first, ("2021-03-01", "2021-03-01", 5), reopened="2020-08-01")
    assert open_on(again, *dates) == [True, False, True, False]
    assert open_on(one_claim(first, reopened="2020-08-01", reclosed="2021-03-01"), *dates) == [True, False, True, False]
    assert read(again, "2020-06-30")._hash() == read(one_claim(first), "2020-06-30")._hash()


def test_a_claim_is_open_while_any_part_is_but_a_status_of_its_own_may_change():
    parts = one_claim((None, "2020-02-01", 10), ("2020-04-01", "2020-03-01", 5), coverage=["BI", "PD"])
    assert open_on(parts, "2020-12-31") == [True]
    assert open_on(parts.fillna({"close_date": "2020-09-01"}), "2020-06-30", "2020-12-31") == [True, False]
    is_last = ~PAID.claim_id.duplicated(keep="last") & PAID.close_date.notna()
    at_the_time = PAID.drop(columns="close_date").assign(
        status=np.where(is_last, "Closed", "Open"),
        stage=np.where(is_last, "Final", "Partial"),
        cost_type=np.resize(["Indemnity", "Expense"], len(PAID)),
    )
    assert figures(read(at_the_time)) == FIGURES


@pytest.mark.parametrize("place", ["every row", "incurred", "last row", "each coverage", "second table", "every run"])
def test_todays_estimate_never_reaches_an_earlier_date(place):
    today, rows = BOOK.rows.claim_id.map(TRUTH.case_reserve), BOOK.payments
    source, options = {
        "every row": (rows.assign(case_reserve=today), {}),
        "incurred": (rows.assign(incurred=today + rows.claim_id.map(TRUTH.paid)), {}),
        "last row": (rows.assign(case_reserve=today * ~rows.claim_id.duplicated(keep="last")), {}),
        "each coverage": (
            rows.assign(
                coverage=BOOK.rows.coverage, reserve=BOOK.rows.groupby(["claim_id", "coverage"]).own.transform("last")
            ),
            {},
        ),
        "second table": (rows, {"estimates": TRUTH[["case_reserve"]].rename_axis("claim_id")}),
        "every run": (BOOK.runs().assign(case_reserve=lambda runs: runs.claim_id.map(TRUTH.case_reserve)), {}),
    }[place]
    claims = read(source, **options)
    assert claims.case_reserve == pytest.approx(TRUTH.case_reserve.sum())
    for earlier in (claims.as_of("2022-12-31"), read(source, "2022-12-31", **options)):
        assert earlier.case_reserve is None and earlier._estimates is None and "case_reserve" not in earlier.to_frame()
    if place != "every run":
        assert read(source, estimates_as_of="2024-01-15", **options).case_reserve is None


def test_estimates_that_cannot_be_read_do_not_stop_a_ledger_that_did_not_ask_for_them():
    claims = read(BY_CLAIM.assign(Estimate=1000 + BY_CLAIM.index))
    assert claims.case_reserve is None and "'Estimate' leaves an amount on" in claims.audit.warnings[0]
    with pytest.raises(br.InputError, match="row 0, column 'case_reserve'"):
        read(BY_CLAIM.assign(case_reserve="soon"))


def runs(*rows):
    listed = [(claim, f"{year}-12-31", "2020-01-05", "2020-01-09", *rest) for claim, year, *rest in rows]
    columns = ["claim_id", "evaluation_date", "accident_date", "report_date", "status", "paid", "case_reserve"]
    return pd.DataFrame(listed, columns=columns)


def test_totals_fall_claims_reopen_and_an_absent_claim_keeps_its_paid():
    frame = runs(
        ("a", 2020, "closed", 50, 0), ("a", 2021, "open", 40, 30), ("a", 2022, "closed", 90, 0),
        ("b", 2020, "open", 7, 100), ("b", 2022, "open", 9, 60),
    )  # fmt: skip
    seen = [read(frame, f"{year}-12-31") for year in (2020, 2021, 2022)]
    assert [(*figures(c), c.case_reserve) for c in seen] == [(2, 57, 1, 100), (2, 47, 1, 30), (2, 99, 1, 60)]
    assert seen[1].audit.runs.iloc[-1].tolist() == [1, 1, 40, 30, 1, 7, 1, 100]
    assert "counts as closed" in " ".join(seen[1].audit.assumptions)
    assert "counts as closed" not in " ".join(seen[2].audit.assumptions)
    assert seen[1]._hash() == read(frame[frame.evaluation_date < "2022"], "2021-12-31")._hash()


def test_a_later_run_does_not_change_the_past():
    frame = runs(("a", 2020, "open", 5, 9), ("a", 2021, "open", 6, 8), ("late", 2021, "open", 1, 2))
    frame.loc[1, "accident_date"] = "2019-06-01"
    assert read(frame, "2020-12-31").to_frame()[["claim_id", "accident_date"]].astype(str).values.tolist() == [
        ["a", "2020-01-05"]
    ]


@pytest.mark.parametrize(
    ("date", "message"),
    [("2021-06-30", "between.*2020-12-31 or 2021-12-31"), ("2024-01-01", "after the last"), ("2020-06-30", "before")],
)
def test_the_valuation_date_must_be_that_of_a_run(date, message):
    with pytest.raises(br.InputError, match=message):
        read(BOOK.runs(), date)


def test_runs_of_increments_or_with_a_claim_twice_are_questioned():
    frame = BOOK.runs()
    with pytest.raises(br.InputError, match="second row for one claim.*'K000'"):
        read(pd.concat([frame, frame.iloc[:1]]))
    frame["paid"] = frame.groupby("claim_id").paid.diff().fillna(frame.paid)
    with pytest.raises(br.InputError, match="cumulative=False"):
        read(frame)
    assert figures(read(frame, cumulative=False)) == FIGURES


@pytest.mark.parametrize("spelling", ["%Y", "%Y%m", "%b %Y", "%YQ4", "%d/%m/%Y", "%Y-%m-01"])
def test_a_run_may_be_dated_by_its_period(spelling):
    frame = random_book(3, 200).runs()
    written = frame.assign(evaluation_date=frame.evaluation_date.dt.strftime(spelling))
    assert list(read(written).evaluation_dates) == YEAR_ENDS


def test_a_recipe_repeats_the_answers(tmp_path):
    from bayes_reserve.reading.recipe import write_recipe

    first = read(RESERVES, codes={"ZA": "payment", "RU": "reserve"}, ignore=["x"], reported_from="2020-01-01")
    write_recipe(tmp_path / "recipe.toml", first.audit._options)
    assert "outstanding-changes" in (tmp_path / "recipe.toml").read_text()
    assert read(RESERVES, recipe=tmp_path / "recipe.toml")._hash() == first._hash()
    assert read(RESERVES, recipe=tmp_path / "recipe.toml", codes={"RU": "ignore"}).case_reserve is None
