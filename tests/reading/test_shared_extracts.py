"""The shared extracts and loss runs, read as their READMEs say."""

import json

import pandas as pd
import pytest

import bayes_reserve as br
from tests.helpers import ROOT, shared

LISTED = ROOT.parent / "shared" / "extracts" / "cases.json"
CASES = json.loads(LISTED.read_text()) if LISTED.exists() else []
BOOK = {"n_claims": 40, "total_paid": 150323.5, "n_open": 13}


def read(name, date="2023-12-31", **options):
    if "exposure" in options:
        options["exposure"] = shared(f"extracts/{options['exposure']}")
    return br.read_claims(shared(f"extracts/{name}"), valuation_date=date, **options)


def figures(claims, names):
    return {name: getattr(claims, name) for name in names}


# For each file that asks, the text of the option that its question names, and that option.
ANSWERS = {
    "txn_type_reserve_rows.csv": ("estimates_are", {"estimates_are": "incurred"}, {}),
    "loss_paid_expense_paid.csv": (
        "['Loss Paid', 'Expense Paid']",
        {"columns": {"amount": ["Loss Paid", "Expense Paid"]}},
        {"case_reserve": 13 * 900},
    ),
    "claim_amount_is_claimed.csv": ("{'amount': 'Net Payment'}", {"columns": {"amount": "Net Payment"}}, {}),
    "claim_total_on_every_row.csv": ("{'amount': 'Check Amount'}", {"columns": {"amount": "Check Amount"}}, {}),
    "row_id_and_file_number.csv": ("{'claim_id': 'File Number'}", {"columns": {"claim_id": "File Number"}}, {}),
    "currency_column.csv": ("exchange_rates", {"exchange_rates": {"USD": 1, "JPY": 1 / 140}}, {}),
    "payments_all_negative.csv": ("payment_sign='negative'", {"payment_sign": "negative"}, {}),
    "merged_claim_cells.xlsx": ("fill_down=True", {"fill_down": True}, {}),
    # The file has no other column that could say which claims are closed.
    "settlement_date_per_payment.csv": (
        "{'payment_date': 'Settlement Date'}",
        {"columns": {"payment_date": "Settlement Date"}},
        {"n_open": None},
    ),
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_case_reads_rightly_or_asks(case):
    cause = case.get("expect_error_naming")
    try:
        claims = read(case["file"], case["valuation_date"], **case["options"])
    except br.InputError as error:
        assert cause is not None and cause in str(error) and "its columns are" not in str(error), error
        is_answered = case["file"] in ANSWERS or case["kind"].startswith("limit")  # a limit's remedy is no option
        assert "expect" not in case or is_answered
        return
    warnings = " ".join(claims.audit.warnings)
    if "expect" in case:
        assert figures(claims, case["expect"]) == pytest.approx(case["expect"])
    else:
        assert case["warning_will_do"] and cause in warnings
    assert not any(name in warnings for name in case.get("silent", []))
    assert claims.audit.reconciliation["amount"].iloc[-1] == pytest.approx(claims.total_paid)


@pytest.mark.parametrize("name", ANSWERS)
def test_the_option_that_a_question_names_gives_the_right_figures(name):
    text, options, changes = ANSWERS[name]
    with pytest.raises(br.InputError) as error:
        read(name)
    assert text in str(error.value)
    assert figures(read(name, **options), BOOK | changes) == pytest.approx(BOOK | changes)


@pytest.mark.parametrize("name", ["comp", "fleet"])
def test_real_loss_runs_reconcile_to_every_run(name):
    path = shared(f"runoff/{name}.csv.gz")
    runs = pd.read_csv(path).groupby("evaluation_date")
    whole = br.read_claims(path, valuation_date=max(runs.groups))
    assert len(whole.evaluation_dates) == 27
    for date, run in runs:
        claims = whole.as_of(date)
        audited = claims.audit.runs.iloc[-1]
        assert claims.total_paid - audited["absent_paid"] == pytest.approx(run.paid.sum(), abs=0.01)
        assert claims.n_claims - audited["absent"] == len(run)
        assert claims.n_open == (run.status == "open").sum()
        assert claims.case_reserve == pytest.approx(run.case_reserve.sum(), abs=0.01)
        assert claims.audit.estimates["amount"].iloc[-1] == pytest.approx(claims.case_reserve, abs=0.01)
