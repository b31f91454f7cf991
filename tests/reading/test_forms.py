"""The ways in which people save and type a ledger."""

import gzip
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_reserve as br
from tests.helpers import COLUMNS, ledger

HEADERS = [
    COLUMNS,
    ["Claim No.", "Loss Date", "Date Received", "Settlement Date", "Payment Date", "Paid (€)"],
    [" CLAIM ID ", "DOL", "reported_date", "ClosedDate", "Txn Date", "Amount Paid"],
]
DATES = {
    "iso": "{:%Y-%m-%d}".format,
    "day-first": "{:%d/%m/%Y}".format,
    "month-first, unpadded": lambda d: f"{d.month}/{d.day}/{d.year}",
    "dotted": "{:%d.%m.%Y}".format,
    "named": "{:%d-%b-%y}".format,
    "long": "{:%A, %B %d, %Y}".format,
    "with a time": "{:%m/%d/%Y} 11:30 PM".format,
    "with a zone": "{:%Y-%m-%d}T23:30:00-05:00".format,
    "compact": "{:%Y%m%d}".format,
    "serial": lambda d: str((d - pd.Timestamp("1899-12-30")).days),
}
AMOUNTS = {
    "plain": "{:.2f}".format,
    "thousands": "{:,.2f}".format,
    "german": lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")) + " €",
    "french": lambda x: f"{x:,.2f}".translate(str.maketrans(",.", "\u00a0,")),
    "swiss": lambda x: "CHF " + f"{x:,.2f}".replace(",", "'"),
    "accounting": lambda x: f"(${-x:,.2f})" if x < 0 else f" ${x:,.2f} ",
    "trailing minus": lambda x: f"{abs(x):.2f}" + "-" * int(x < 0),
}
HEAD = "claim_id,accident_date,report_date,close_date,payment_date,amount\n"


def read(path, **options):
    return br.read_claims(path, valuation_date="2024-12-31", **options)


@pytest.fixture
def text(tmp_path):
    def text(content, **options):
        (tmp_path / "a.csv").write_text(content, encoding="utf-8")
        return read(tmp_path / "a.csv", **options)

    return text


@st.composite
def ledgers(draw):
    rows = []
    for number in range(draw(st.integers(1, 5))):
        accident = pd.Timestamp("2020-01-01") + pd.Timedelta(days=draw(st.integers(0, 900)))
        report, *paid = (
            accident + pd.Timedelta(days=days)
            for days in sorted(draw(st.lists(st.integers(0, 300), min_size=1, max_size=4)))
        )
        claim = (f"{number:03}", accident, report, max([report, *paid]) if draw(st.booleans()) else None)
        rows += [(*claim, day, draw(st.integers(-(10**6), 10**9)) / 100) for day in paid] or [(*claim, None, None)]
    return ledger(*rows)


@settings(max_examples=100)
@given(
    ledgers(),
    st.sampled_from(HEADERS),
    st.sampled_from(list(DATES)),
    st.sampled_from(list(AMOUNTS)),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.sampled_from(["title", "empty rows", "total", "placeholder"])),
)
def test_any_form_reads_back_or_asks(
    tmp_path_factory, frame, headers, dates, amounts, separator, encoding, newline, extras
):
    written = frame.astype(object)
    for name in COLUMNS[1:]:
        written[name] = [
            (AMOUNTS[amounts] if name == "amount" else DATES[dates])(v) if pd.notna(v) else "" for v in frame[name]
        ]
    if "placeholder" in extras:
        written["close_date"] = written["close_date"].replace("", "9999-12-31")
    if "total" in extras:
        written.loc[len(written)] = ["Total", "", "", "", "", AMOUNTS[amounts](frame.amount.astype(float).sum())]
    lines = written.set_axis(headers, axis=1).to_csv(sep=separator, index=False).splitlines()
    if "empty rows" in extras:
        lines = [*lines[:2], "", separator * 5, *lines[2:], ""]
    path = tmp_path_factory.getbasetemp() / "form.txt"
    path.write_bytes(newline.join(["Claims, as of Décembre", ""] * ("title" in extras) + lines).encode(encoding))
    try:
        claims = read(path)
    except br.InputError as error:
        assert "dayfirst=True" in str(error) and dates in (
            "day-first",
            "month-first, unpadded",
            "dotted",
            "with a time",
        )
        claims = read(path, dayfirst=dates in ("day-first", "dotted"))
    pd.testing.assert_frame_equal(claims.to_frame(), read(frame).to_frame())
    assert not any("totals row" in warning for warning in claims.audit.warnings)
    assert claims.audit.reconciliation["amount"].iloc[-1] == pytest.approx(claims.total_paid, abs=1e-6)


def test_the_order_of_events_settles_day_or_month_first(text):
    assert text(HEAD + "1,05/01/2020,01/02/2020,,,").to_frame().report_date[0] == pd.Timestamp("2020-02-01")
    assert text(HEAD + "1,01/05/2020,02/01/2020,,,").to_frame().report_date[0] == pd.Timestamp("2020-02-01")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "1,01/02/2020,01/03/2020,,,", "dayfirst=True"),
        (HEAD + "1,13/01/2020,2020-03-01,,,\n2,01/13/2020,2020-03-01,,,", "cannot be day-first"),
        (HEAD + "1,2020-02-30,2020-03-01,,,", "row 2, column 'accident_date'"),
        (HEAD + "1,0207-02-01,2020-03-01,,,", "100 years from the valuation date in 'accident_date': row 2"),
        (HEAD + "1,2020-02-01,2020-03-01,,2020-03-01,1,200.50", "row 2 has 7 cells"),
        (HEAD + '1,2020-02-01,2020-03-01,,2020-03-01,"12\n2,2020-02-01,2020-03-01,,2020-03-01,5\n', "quotation mark"),
        (HEAD + "1,2020-02-01,2020-03-01,,2020-03-01,1.2k", "is not an amount"),
        (HEAD + "1,2020-02-01,2020-03-01,,2020-03-01,inf", "is not an amount"),
        (HEAD + "1,2020-02-01,2020-03-01,,2020-03-01,TBC", "is not an amount"),
        (HEAD + "1,2020-02-01,2020-03-01,,2020-03-01,$5\n1,2020-02-01,2020-03-01,,2020-03-02,€5", "one currency"),
        (HEAD + '1,2020-02-01,2020-03-01,,2020-03-01,"5,5"\n1,2020-02-01,2020-03-01,,2020-03-02,5.5', "decimal comma"),
        (HEAD.replace(",", ";") + "1;2020-02-01;2020-03-01;;2020-03-01;1.234", "decimal='.'"),
        ("id,dol,reported,paid,total paid\n1,2020-02-01,2020-03-01,1,1", r"\['paid', 'total paid'\]"),
        (HEAD.strip() + ",amount\n1,2020-02-01,2020-03-01,,2020-03-01,1,2", "could be the amount"),
        ("1,2020-02-01,2020-03-01,,,\n", "known to be the accident_date"),
        (HEAD, "no rows"),
        ("", "empty"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(text, content, message):
    with pytest.raises(br.InputError, match=message):
        text(content)


def test_markos_table_4_1(text):
    claims = text(
        "ID\tType\tAccident\tReporting\tPayment\tAmount\tYearP\n7\tMaterial\t38550\t38560\t39000\t12,500\t2006\n"
    )
    assert claims.to_frame().iloc[0].tolist() == [
        "7",
        *map(pd.Timestamp, ["2005-07-17", "2005-07-27", "2006-10-10"]),
        12500,
    ]
    assert "thousands separator" in claims.audit.warnings[0]


def test_a_totals_row_that_disagrees_is_a_warning(text):
    claims = text(HEAD + "1,2020-02-01,2020-03-01,,2020-03-01,5\nGrand total,,,,,9\nPrinted by the claims system\n")
    assert claims.total_paid == 5 and "says 9.00" in claims.audit.warnings[0]
    assert text(HEAD + "1,2020-02-01,2020-03-01,,2020-03-01,5\n,,,,,5").total_paid == 5


def test_packed_and_damaged_files(tmp_path):
    content = (HEAD + "1,2020-02-01,2020-03-01,,2020-03-01,5\n").encode()
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", content)
    assert read(tmp_path / "a.zip").total_paid == 5
    for damaged in (gzip.compress(content)[:-12], b"PAR1 and no more", b"PK\x03\x04", b"\xd0\xcf\x11\xe0" * 9):
        (tmp_path / "b").write_bytes(damaged)
        with pytest.raises(br.InputError, match="damaged"):
            read(tmp_path / "b")


def test_workbooks(tmp_path):
    book, day = openpyxl.Workbook(), pd.Timestamp("2020-02-01 14:30").to_pydatetime()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Motor")
    for row in [
        ["Extract"],
        [],
        COLUMNS,
        ["007", day, 43870, None, "2020-03-01", 1.234],
        [8, day, day, day, day, "2,000.50"],
    ]:
        sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    claims = read(path)
    assert claims.total_paid == pytest.approx(2001.734) and set(claims.to_frame().claim_id) == {"007", "8"}
    book.copy_worksheet(sheet)["D4"] = "#REF!"
    book.save(path)
    with pytest.raises(br.InputError, match="choose with sheet"):
        read(path)
    assert read(path, sheet="Motor").n_claims == 2
    with pytest.raises(br.InputError, match="row 4, column 'close_date'"):
        read(path, sheet=2)
