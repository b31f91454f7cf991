"""Files beyond the limits get an error that names the limit."""

import subprocess
import sys
import zipfile

import openpyxl
import pyarrow as pa
import pytest

import bayes_reserve as br
from bayes_reserve.reading.files import delimited
from bayes_reserve.reading.files.sources import load_table
from bayes_reserve.reading.files.table import Format

HEAD = "claim_id,accident_date,report_date,amount,note\n"
ROW = "1,2020-02-01,2020-03-01,5,"


def load(path):
    return load_table(path, Format(), "the ledger")


@pytest.mark.parametrize("start", [HEAD.strip() + ",", "", "A title\n"])
def test_too_many_columns(tmp_path, start):
    (tmp_path / "a.csv").write_text(start + ",".join(f"c{i}" for i in range(200_000)) + "\n" + ROW)
    with pytest.raises(br.InputError, match="over 16,384 columns"):
        load(tmp_path / "a.csv")


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_huge_cell_is_named(tmp_path, quote):
    (tmp_path / "a.csv").write_text(f"{HEAD}{ROW}\n{ROW}{quote}{'x' * 40_000_000}{quote}\n{ROW}\n")
    with pytest.raises(br.InputError, match="row 3, column 'note'.* over 16,000,000 bytes"):
        load(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "error", [MemoryError(), pa.ArrowMemoryError("malloc"), pa.ArrowException("Failed to launch worker thread")]
)
def test_a_shortage_of_memory_is_not_called_damage(tmp_path, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(delimited.arrow_csv, "read_csv", fail)
    (tmp_path / "a.csv").write_text(HEAD + ROW)
    with pytest.raises(br.InputError, match="not enough memory to read a.csv"):
        load(tmp_path / "a.csv")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_a_zip_that_outgrows_a_memory_cap(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("a.csv", HEAD + f"{ROW}\n" * 4_000_000)
    script = f"""
import resource
from bayes_reserve.reading.files.sources import Format, load_table
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 50_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
load_table({str(tmp_path / "a.zip")!r}, Format(), "")
"""
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "InputError: There is not enough memory to read a.zip" in errors


def test_a_stray_cell_is_named_but_stray_formatting_is_harmless(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEAD.strip().split(","))
    book.active.append(ROW.split(","))
    book.active["XFD1048576"].number_format = "0.00"
    book.save(path := tmp_path / "a.xlsx")
    assert len(load(path).frame) == 1
    book.active["XFD1048576"] = "x"
    book.save(path)
    with pytest.raises(br.InputError, match="cell XFD1048576, so it spans 1,048,576 rows"):
        load(path)
