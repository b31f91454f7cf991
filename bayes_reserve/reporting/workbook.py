"""The reserve's tables as an Excel workbook."""

import io

import pandas as pd

from bayes_reserve.files import PathLike, atomic
from bayes_reserve.reporting.contents import reproduction, reserve_tables
from bayes_reserve.reserve.prediction import Prediction

# Text from a ledger must never become a formula or a link.
OPTIONS = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}


def write_workbook(reserve: Prediction, path: PathLike) -> None:
    audit = reserve.fit.claims.audit
    remarks = {
        "warning": reserve.warnings,
        "note": reserve.notes() + reserve.fit.notes,
        "assumption": audit.assumptions,
    }
    about = [(kind, text) for kind, texts in remarks.items() for text in texts] + list(reproduction(reserve).items())
    optional = {"Case estimates": audit.estimates, "Loss runs": audit.runs.rename(index=lambda run: run.date())}
    sheets = reserve_tables(reserve) | {
        "Reconciliation": audit.reconciliation,
        **{name: table for name, table in optional.items() if len(table)},
        "About": pd.DataFrame(
            [*about, ("model file", reserve.fit.model.to_toml())], columns=["item", "text"]
        ).set_index("item"),
    }
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="xlsxwriter", engine_kwargs={"options": OPTIONS}) as book:
        money = book.book.add_format({"num_format": "#,##0.00"})
        for name, table in sheets.items():
            sheet = book.book.add_worksheet(name)
            sheet.add_write_handler(
                str, lambda sheet, *cell: sheet.write_string(*cell) if cell[2] else sheet.write_blank(*cell)
            )
            table.to_excel(book, sheet_name=name)
            sheet.set_column(0, 0, 34)
            sheet.set_column(1, table.shape[1], 120 if name == "About" else 16, money)
        if reserve.warnings:
            book.sheets["Reserve"].write(
                len(sheets["Reserve"]) + 2, 0, "This reserve has warnings: see the sheet About."
            )
    with atomic(path) as scratch:
        scratch.write_bytes(content.getvalue())
