"""The reserve's tables as an Excel workbook."""

import io
import re
from collections.abc import Iterable

import pandas as pd

from bayes_reserve.files import PathLike, atomic
from bayes_reserve.reporting.contents import reproduction, reserve_tables
from bayes_reserve.reporting.extras import Extra, checked, mismatches, warnings_of
from bayes_reserve.reporting.ultimates import Ultimates, ultimates_of
from bayes_reserve.reporting.under_reserved import TITLE, under_reserved
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.yearend.ultimates_notes import IBNR_MEANS

# Text from a ledger must never become a formula or a link.
OPTIONS = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
LONGEST_NAME = 31  # of a sheet, in Excel
TEXT_WIDTHS = {"text": 120, "judgement": 60, "reason": 60}
ULTIMATES = {"accident_period": "Ultimates", "segment": "Ultimates by segment"}

Remarks = list[tuple[str, str]]


def write_workbook(
    reserve: Prediction, path: PathLike, extras: Extra | Iterable[Extra] = (), found: Ultimates | None = None
) -> None:
    """Write the reserve's tables, and a sheet for each table of ``extras``. No amount is rounded."""
    audit, further = reserve.fit.claims.audit, checked(extras)
    found = found or ultimates_of(reserve)
    judged, (short, short_notes) = reserve.judgement_table(), under_reserved(reserve)
    warnings = reserve.warnings + found.warnings + mismatches(reserve, further)
    remarks = {
        "warning": warnings + warnings_of(further, warnings),
        "note": reserve.notes() + reserve.fit.notes + [IBNR_MEANS, *found.absent, *found.notes, *short_notes],
        "assumption": audit.assumptions,
    }
    about = [(kind, text) for kind, texts in remarks.items() for text in texts] + list(reproduction(reserve).items())
    about.append(("model file", reserve.fit.model.to_toml()))
    optional = {"Case estimates": audit.estimates, "Loss runs": audit.runs.rename(index=lambda run: run.date())}
    sheets = reserve_tables(reserve) | {
        "Reconciliation": audit.reconciliation,
        **{name: table for name, table in optional.items() if len(table)},
    }
    # New sheets follow About, so that a program that reads the others by position still finds them.
    sheets["About"] = pd.DataFrame()
    sheets |= {ULTIMATES[by]: table for by, table in found.tables.items()}
    sheets |= {name: table for name, table in {"Judgement": judged, TITLE: short}.items() if table is not None}
    if judged is not None:
        about += [("note", f"Judgement. {note}") for note in judged.attrs["notes"] if note not in remarks["note"]]
    about += _add_extras(sheets, further, taken=[*optional, *ULTIMATES.values(), "By segment", "Judgement"])
    flagged = ["Reserve"] * bool(reserve.warnings) + [ULTIMATES[by] for by in found.tables if found.warnings]
    _write(sheets | {"About": _about(about)}, path, dict.fromkeys(flagged, "This reserve has warnings"))


def write_extras_workbook(extras: Extra | Iterable[Extra], path: PathLike) -> None:
    """Write the tables of results that stand without a reserve, such as several lines combined."""
    results, sheets = checked(extras, at_least_one=True), dict[str, pd.DataFrame]()
    warnings = [("warning", text) for text in warnings_of(results)]
    about = warnings + _add_extras(sheets, results, taken=["About"])
    flagged = list(sheets)[:1] if warnings else []
    _write(sheets | {"About": _about(about)}, path, dict.fromkeys(flagged, "These results have warnings"))


def _add_extras(sheets: dict[str, pd.DataFrame], extras: list[Extra], taken: Iterable[str]) -> Remarks:
    """Add a sheet for each table, and return what About must say of them."""
    about: Remarks = []
    for extra in extras:
        for title, table in extra.tables().items():
            name = sheet_name(title, [*sheets, *taken])
            sheets[name] = table
            about.append((f"sheet {name}", f"{extra.title}: {title}"))
        about += [("note", f"{extra.title}: {note}") for note in extra.notes]
    return about


def sheet_name(title: str, taken: Iterable[str]) -> str:
    """A name that Excel allows. It ignores case, and keeps History for itself."""
    used = {name.lower() for name in (*taken, "History")}
    stem = " ".join(re.sub(r"[\[\]:*?/\\']", " ", title).split()) or "Table"
    endings = ["", *(f" ({n})" for n in range(2, len(used) + 2))]
    names = (stem[: LONGEST_NAME - len(ending)].rstrip() + ending for ending in endings)
    return next(name for name in names if name.lower() not in used)


def _about(remarks: Remarks) -> pd.DataFrame:
    return pd.DataFrame(remarks, columns=["item", "text"]).set_index("item")


def _write(sheets: dict[str, pd.DataFrame], path: PathLike, alarms: dict[str, str]) -> None:
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="xlsxwriter", engine_kwargs={"options": OPTIONS}) as book:
        money, other = (book.book.add_format({"num_format": form}) for form in ("#,##0.00", "#,##0.00##"))
        for name, table in sheets.items():
            sheet = book.book.add_worksheet(name)
            sheet.add_write_handler(
                str, lambda sheet, *cell: sheet.write_string(*cell) if cell[2] else sheet.write_blank(*cell)
            )
            table.to_excel(book, sheet_name=name)
            sheet.set_column(0, table.index.nlevels - 1, 34)
            for place, column in enumerate(table, table.index.nlevels):
                width = TEXT_WIDTHS.get(str(column), max(16, len(str(column)) + 2))
                sheet.set_column(place, place, width, other if column in table.attrs.get("not_money", ()) else money)
            sheet.freeze_panes(1, table.index.nlevels)
        for name, alarm in alarms.items():
            book.sheets[name].write(len(sheets[name]) + 2, 0, f"{alarm}: see the sheet About.")
    with atomic(path) as scratch:
        scratch.write_bytes(content.getvalue())
