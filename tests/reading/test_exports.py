"""The forms in which databases, report writers and statistics packages print a ledger."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.claims.audit import Audit
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.exposure import read_exposure
from bayes_reserve.reading.files.clutter import remove_clutter
from bayes_reserve.reading.files.sources import load_table
from bayes_reserve.reading.files.table import Format
from tests.helpers import shared

HEAD = "Claim No,Loss Date,Report Date,Close Date,Paid"
ROWS = [
    "C1,2021-02-13,2021-03-14,2021-06-15,100",
    "C2,2021-04-16,2021-05-17,,250",
    "C3,2022-01-18,2022-02-19,2022-03-20,40",
    "C4,2022-05-21,2022-06-22,,7",
]
PLAIN = [HEAD, *ROWS]


def framed(line):
    return "|" + "|".join(f"{cell:12}" for cell in line.split(",")) + "|"


def spaced(line):
    return " ".join(f"{cell:12}" for cell in line.split(","))


@pytest.fixture
def write(tmp_path):
    def write(lines):
        (tmp_path / "a.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "a.csv"

    return write


def read(path, **options):
    return br.read_claims(path, valuation_date="2022-12-31", **options)


FORMS = {
    "framed list": [
        *("02.01.2023  Payments  1", "-" * 66, framed(HEAD), "|" + "-" * 64 + "|", *map(framed, ROWS[:2])),
        *(framed("*,,,,350"), "-" * 66, "\f02.01.2023  Payments  2", "-" * 66, framed(HEAD), "-" * 66),
        *(*map(framed, ROWS[2:]), framed("*,,,,47"), framed("**,,,,397 *"), "-" * 66),
    ],
    "sqlcmd": [HEAD, "--------,---------,-----,-----,----", *ROWS, "", "(4 rows affected)"],
    "fixed width": [spaced(HEAD), " ".join(["-" * 12] * 5), *map(spaced, ROWS), "", "(4 rows affected)"],
    "psql": [framed(HEAD)[1:-1], "+".join(["-" * 12] * 5), *(framed(row)[1:-1] for row in ROWS), "(4 rows)"],
    "markdown": [framed(HEAD), "|:--|---|---|:-:|--:|", *map(framed, ROWS)],
    "fenced": ["```csv", *PLAIN, "```"],
    "units": [HEAD, ",yyyy-mm-dd,yyyy-mm-dd,,(EUR)", *ROWS],
    "sections": [HEAD, "Accident year 2021", *ROWS[:2], ",2021 Total,,,350", "2022", *ROWS[2:], ",2022 Total,,,47"],
    "bare subtotals": [HEAD, "Motor", *ROWS[:2], ",,,,350", "Year:,2022,,,", *ROWS[2:], ",,,,47", ",,,,397"],
    "pages": ["Claims,,Page 1,,", HEAD, *ROWS[:2], "Claims,,Page 2,,", HEAD, *ROWS[2:]],
    "wrapped": ["A title", '"Claim\nNo","Loss\r\nDate","Report\nDate","Close\nDate",Paid', *ROWS],
    "words on two rows": ["Claim,Loss,Report,Close,Total", "Number,Date,Date,Date,Paid", *ROWS],
    "SAS": [HEAD, "C1,13FEB2021:00:00:00,14MAR21:09:30:00.5,15JUN2021:23:59,100", *ROWS[1:]],
    "Oracle and Db2": [HEAD, "C1,13-FEB-21 11.00.00.000000 PM,2021-03-14-09.30.00.000000,2021-06-15,100", *ROWS[1:]],
    "other digits": [HEAD, "C1,２０２１／０２／１３,2021年3月14日,٢٠٢١-٠٦-١٥,１００", ROWS[1][:-3] + "२५०", *ROWS[2:]],
}


@pytest.mark.parametrize("form", FORMS)
def test_an_export_reads_as_the_plain_file(write, form):
    expected, claims = read(write(PLAIN)), read(write(FORMS[form]))
    pd.testing.assert_frame_equal(claims.to_frame(), expected.to_frame())
    assert claims.audit.warnings == expected.audit.warnings
    assert claims.audit.reconciliation["amount"].iloc[-1] == 397


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEAD, ROWS[0], "C9", *ROWS[1:]], "row 3"),
        ([HEAD, "As of 2021-12-31", *ROWS[:2], "As of 2022-12-31", *ROWS], "row 2 of a.csv .* evaluation date"),
        ([HEAD, "Payments", *ROWS[:2], "Recoveries", *ROWS[2:]], "row 5 of a.csv .* transaction type"),
        ([HEAD, "C1,22324,22353,22446,100"], "row 2, column 'Close Date'.*1960.*2021-06-15"),
        ([HEAD, ROWS[0] + "²"], "row 2, column 'Paid'.* is not an amount"),
        (['"Claim\nNo",Loss Date,Report Date,Paid', "C1,2021-02-30,2021-03-01,5"], "row 2, column"),
    ],
)
def test_what_only_looks_like_an_export_is_refused(write, lines, message):
    with pytest.raises(br.InputError, match=message):
        read(write(lines))


def test_a_count_of_rows_that_disagrees_is_a_warning(write):
    assert any("(9 rows)" in warning for warning in read(write([*PLAIN, "(9 rows)"])).audit.warnings)


@pytest.mark.parametrize(
    ("upper", "lower", "names"),
    [
        ("ID,DOL,Paid,,,Notes", ",,Indemnity,Expense,Total,", "Paid Indemnity,Paid Expense,Paid Total,Notes"),
        (",,Paid,,,", "ID,DOL,Indemnity,Expense,Total,Age", "Paid Indemnity,Paid Expense,Paid Total,Age"),
        ("ID,DOL,Paid,Paid,Reserve,", ",,2021,2022,2021,2022", "Paid 2021,Paid 2022,Reserve 2021,Reserve 2022"),
        (",,2021,,2022,", "ID,DOL,Paid,Fee,Paid,Fee", "2021 Paid,2021 Fee,2022 Paid,2022 Fee"),
        (",,Details,,Payments,", "ID,DOL,Region,Age,Paid,Fee", "Region,Age,Paid,Fee"),
    ],
)
def test_a_header_of_two_rows(write, upper, lower, names):
    table = load_table(write([upper, lower, "C1,2021-02-13,1,2,3,4"]), Format(), "")
    assert list(table.frame) == ["ID", "DOL", *names.split(",")] and table.rows.tolist() == [3]


def test_a_workbook_header_of_dates_and_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in [["ID", "DOL", "Paid", None, 2023], [None, None, 2021, datetime.datetime(2022, 12, 31)], ["C1", 44000]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert list(load_table(tmp_path / "a.xlsx", Format(), "").frame)[2:] == ["Paid 2021", "Paid 2022-12-31", "2023"]


@pytest.mark.parametrize("flag", ["", "*"])
def test_payments_without_dates_are_not_taken_for_totals(flag):
    table = load_table(pd.DataFrame({"flag": flag, "id": ["WC 1", "WC 2", "WC 3"], "paid": [1, 2, 3]}), Format(), "")
    assert remove_clutter(table, {"claim_id": "id", "amount": "paid"}, Format(), Audit()).tolist() == [1, 2, 3]


def test_a_runs_total_may_carry_its_evaluation_date(write):
    table = load_table(write(["As Of,ID,DOL,Paid", "2021-12-31,C1,2021-02-13,5", "2021-12-31,Total,,5"]), Format(), "")
    found = {"evaluation_date": "As Of", "claim_id": "ID", "accident_date": "DOL", "amount": "Paid"}
    assert remove_clutter(table, found, Format(), Audit()).tolist() == [5]


def amounts(*cells):
    return parse_amounts(load_table(pd.DataFrame({"a": cells}), Format(), "it"), "a", Format(), Audit()).tolist()


def test_credits_and_debits():
    assert amounts("1,200.50 DR", "30.00CR", "Cr. 5", "7") == [1200.5, -30, -5, 7]
    assert amounts("5 IDR", "6 IDR CR", "CR IDR 2") == [5, -6, -2]
    assert amounts("CRC 5", "6 CRC") == [5, 6]
    for cells, message in [(("5 DR", "6"), "debits or credits"), (("-5 CR",), "both a sign"), (("CR",), "not an")]:
        with pytest.raises(br.InputError, match=message):
            amounts(*cells)


def test_what_the_ledger_settles_is_recorded(write):
    exposure = pd.DataFrame({"start": ["1/1/2021", "7/1/2021", "1/1/2022", "7/1/2022"], "exposure": "1,5"})
    assert not {"dayfirst", "decimal"} & set(read(write(PLAIN), exposure=exposure).audit._options)
    options = read(write([HEAD, 'C1,13/02/2021,14/03/2021,,"1,5"']), exposure=exposure).audit._options
    assert options["dayfirst"] is True and options["decimal"] == ","


@pytest.mark.parametrize("written", ["{:%d/%m/%Y}", "{:%m/%d/%Y}"])
@pytest.mark.parametrize(("step", "count"), [("QS", 8), ("MS", 12)])
def test_regular_periods_settle_the_order_of_exposure_dates(written, step, count):
    starts, audit = pd.date_range("2021-01-01", periods=count, freq=step), Audit()
    frame = pd.DataFrame({"start": [*map(written.format, starts), "Total"], "exposure": [2.0] * count + [2 * count]})
    exposure = read_exposure(frame, Format(), audit)
    assert np.array_equal(exposure["start"], starts) and not audit._doubts and not audit._steps


def test_the_ledger_settles_exposure_dates_that_fit_both_ways():
    frame = pd.DataFrame({"start": ["02/03/2021"], "end": ["04/05/2021"], "exposure": [1]})
    with pytest.raises(br.InputError, match="dayfirst=True"):
        read_exposure(frame, Format(), Audit())
    for dayfirst, month in [(True, 3), (False, 2)]:
        assert read_exposure(frame, Format(), Audit(_options={"dayfirst": dayfirst}))["start"][0].month == month


def test_the_ledgers_options_do_not_spoil_an_exposure_written_otherwise():
    frame = pd.DataFrame({"start": ["1/1/2021", "7/1/2021", "1/1/2022"], "exposure": ["1.5", "1.5", "3.0"]})
    exposure = read_exposure(frame, Format(dayfirst=True, decimal=","), Audit())
    assert exposure["start"][1].month == 7 and exposure["exposure"].tolist() == [1.5, 1.5, 3]


@pytest.mark.parametrize(
    "file", ["sas_datetime.csv", "sap_list.txt", "sqlcmd_output.csv", "sections_by_year.xlsx", "wrapped_header.csv"]
)
def test_the_shared_exports(file):
    claims = br.read_claims(shared(f"extracts/{file}"), valuation_date="2023-12-31")
    assert (claims.n_claims, claims.n_open, claims.total_paid) == (40, 13, 150323.5)
