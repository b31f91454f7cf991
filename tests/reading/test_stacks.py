"""Loss runs kept one file or one sheet a run."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.claims.audit import Audit
from bayes_reserve.reading.files.clutter import remove_clutter
from bayes_reserve.reading.files.sources import load_table
from bayes_reserve.reading.files.table import Format

FIRST = "Claim No,Loss Date,Paid\nC1,2021-02-13,10\n"
SECOND = "PAID,claim_no,Loss date\n15,C1,2021-02-13\n4,C2,2022-03-14\n"
DATES = ["2021-12-31", "2022-12-31", "2022-12-31"]


def load(source, **form):
    return load_table(source, Format(year=2023, **form), "the ledger")


@pytest.fixture
def folder(tmp_path):
    def folder(files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return tmp_path

    return folder


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(path)
    return path


def test_every_way_of_keeping_runs_gives_one_table(folder, tmp_path_factory):
    files, other = {"run-2021.csv": FIRST, "run-2022.csv": SECOND}, tmp_path_factory.mktemp("other")
    home = folder(files | {"README.txt": "Our runs", ".hidden": ""})
    paths = [home / name for name in files]
    with zipfile.ZipFile(other / "runs 2024.zip", "w") as archive:
        archive.write(paths[0], "2021/run.csv")
        archive.write(workbook(other / "b.xlsx", {"Claims": SECOND}), "run-2022.xlsx")
    book = workbook(other / "runs 2024.xlsx", {"Dec 2021": FIRST, "Latest": "Valued as of 12/31/2022\n" + SECOND})
    keyed = {datetime.date(2021, 12, 31): pd.read_csv(paths[0]), "2022Q4": paths[1]}
    tables = [*map(load, [home, paths, keyed, other / "runs 2024.zip", book]), load(book, sheet=["Dec 2021", 2])]
    for table in tables:
        assert list(table.frame) == ["Claim No", "Loss Date", "Paid", "evaluation_date"]
        assert table.frame["evaluation_date"].tolist() == DATES
        assert table.frame["Paid"].astype(int).tolist() == [10, 15, 4]
        assert any("2022-12-31 (from" in note for note in table.assumptions)
    assert tables[0].place(2) == "row 3 of run-2022.csv"
    assert tables[-1].place(2) == "row 4 of runs 2024.xlsx (sheet 'Latest')"
    assert any("README.txt" in note for note in tables[0].assumptions)


@pytest.mark.parametrize(
    ("name", "title", "date"),
    [
        ("run_2023-06-30", "", "2023-06-30"),
        ("LR20230630", "", "2023-06-30"),
        ("06302023", "", "2023-06-30"),
        ("30.06.2023", "", "2023-06-30"),
        ("2023_02", "", "2023-02-28"),
        ("June 2023", "", "2023-06-30"),
        ("summary 2023Q1", "", "2023-03-31"),
        ("Q3 2023", "", "2023-09-30"),
        ("run 2023", '"Policy 1/1/2020, valued as of June 30, 2023"\n', "2023-06-30"),
        ("2023-06", "Evaluation date:,06/07/2023\n", "2023-06-07"),
    ],
)
def test_where_a_run_gets_its_date(folder, name, title, date):
    table = load(folder({"2021.csv": FIRST, f"{name}.csv": title + SECOND}))
    assert set(table.frame["evaluation_date"]) == {"2021-12-31", date}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("latest", SECOND, "latest.csv .* gives a date.*DATE=PATH"),
        ("2022-02-30", SECOND, "gives a date"),
        ("01-02-2022", SECOND, "2022-01-02 or 2022-02-01.*DATE=PATH"),
        ("2022", "As at 31 Dec 2023\n" + SECOND, "conflicting.*DATE=PATH"),
        ("Dec 2021", SECOND, "both dated 2021-12-31.*DATE=PATH"),
        ("2022", "Claim No,Loss Date\nC1,2021-02-13\n", "2022.csv has no column 'Paid'"),
        ("2022", "Claim No,Loss Date,Paid,Fee\nC1,2021-02-13,1,$2\n", "2021.csv has no column 'Fee'"),
        ("2022", FIRST.replace("C1", "C2"), "may not be evaluation dates"),
    ],
)
def test_runs_that_cannot_be_stacked(folder, name, text, message):
    with pytest.raises(br.InputError, match=message):
        load(folder({"2021.csv": FIRST, f"{name}.csv": text}))


def test_columns_may_differ_in_text_but_not_in_unit():
    run = pd.DataFrame({"id": ["C1"], "Paid (USD)": [1]})
    assert load({2021: run, 2022: run.assign(Adjuster="Ann")}).frame["Adjuster"].tolist() == ["", "Ann"]
    with pytest.raises(br.InputError, match="one unit"):
        load({2021: run, 2022: run.rename(columns={"Paid (USD)": "Paid (EUR)"})})


def test_parts_with_dates_of_their_own_get_no_column(tmp_path):
    for header in ("Evaluation Date", "Payment Date"):
        parts = [pd.DataFrame({"id": ["C1"], header: [date], "paid": [1]}) for date in DATES[:2]]
        assert list(load(parts).frame) == ["id", header, "paid"]
        with pytest.raises(br.InputError, match="the same rows"):
            load([parts[0], parts[0]])
    with pytest.raises(br.InputError, match="given as the run of 2020-12-31"):
        load({2020: parts[0].rename(columns={header: "Evaluation Date"})})
    book = workbook(
        tmp_path / "a.xlsx", {date: part.to_csv(index=False) for date, part in zip(DATES, parts, strict=False)}
    )
    with pytest.raises(br.InputError, match="choose with sheet"):
        load(book)
    assert len(load(book, sheet=DATES[:2]).frame) == 2


@pytest.mark.parametrize(
    ("title", "date"), [("Valued 12/31/22", "2022-12-31"), ("As of 01/02/2022", None), ("Printed 2023-01-05", None)]
)
def test_the_date_stated_above_one_run(folder, title, date):
    table = load(folder({"2021.csv": f"{title}\n{FIRST}"}) / "2021.csv")
    assert table.stated_date == date and table.origin is None and table.place(0) == "row 3 of 2021.csv"


@pytest.mark.parametrize(("total", "doubts"), [(19, 0), (25, 1)])
def test_each_run_has_its_own_clutter(folder, total, doubts):
    table = load(folder({"2021.csv": FIRST + ",,10\n\nEnd of report\n", "2022.csv": f"{SECOND}{total},Total,\n"}))
    found = {"claim_id": "Claim No", "accident_date": "Loss Date", "evaluation_date": "evaluation_date"}
    assert remove_clutter(table, found | {"amount": "Paid"}, Format(), audit := Audit()).tolist() == [10, 15, 4]
    assert table.place(2) == "row 3 of 2022.csv"
    assert ["2022.csv says 25.00" in doubt for doubt in audit._doubts] == [True] * doubts
