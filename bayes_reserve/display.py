"""One description of an object, rendered as text for a terminal and as HTML for Jupyter."""

from dataclasses import dataclass, field
from html import escape

import pandas as pd


def number(value: float) -> str:
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 or value == round(value) else f"{value:,.4g}"


def table_html(table: pd.DataFrame) -> str:
    return table.to_html(float_format=number, na_rep="", border=0, escape=True, max_rows=200)


def table_text(table: pd.DataFrame) -> str:
    return table.to_string(float_format=number, na_rep="", max_rows=200)


@dataclass
class Card:
    title: str
    facts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def text(self) -> str:
        width = max(map(len, self.facts), default=0)
        lines = [self.title, *(f"  {name:<{width}}  {fact}" for name, fact in self.facts.items())]
        for name, table in self.tables.items():
            lines += ["", name, table_text(table)]
        remarks = [f"Note: {note}" for note in self.notes] + [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines + [""] * bool(remarks) + remarks)

    def html(self) -> str:
        left = 'style="text-align:left"'
        facts = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(fact)}</td></tr>"
            for name, fact in self.facts.items()
        )
        alarm = 'style="border-left:4px solid #c2410c;padding-left:.6em"'
        return "".join(
            [
                f"<div><h4>{escape(self.title)}</h4>",
                *(f"<p {alarm}><b>Warning.</b> {escape(text)}</p>" for text in self.warnings),
                f"<table>{facts}</table>" if facts else "",
                *(f"<p><b>{escape(name)}</b></p>{table_html(table)}" for name, table in self.tables.items()),
                "<ul>" + "".join(f"<li>{escape(note)}</li>" for note in self.notes) + "</ul></div>",
            ]
        )


class Displayed:
    """Gives a class with a ``_card`` its text and Jupyter displays."""

    def _card(self) -> Card:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()


class AnnotatedTable(pd.DataFrame):
    """A DataFrame that displays the ``notes`` and ``warnings`` in its ``attrs`` beneath itself."""

    def _remarks(self) -> Card:
        return Card("", notes=self.attrs.get("notes", []), warnings=self.attrs.get("warnings", []))

    def __repr__(self) -> str:
        return table_text(pd.DataFrame(self)) + self._remarks().text().rstrip()

    def _repr_html_(self) -> str:
        return table_html(pd.DataFrame(self)) + self._remarks().html()


def annotate(table: pd.DataFrame, *, notes: list[str], warnings: list[str]) -> pd.DataFrame:
    annotated = AnnotatedTable(table)
    annotated.attrs.update(notes=notes, warnings=warnings)
    return annotated
