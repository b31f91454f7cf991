"""Rounding, headings and folding, against cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_reserve.reporting.breakdowns import MOST_PERIODS, early_groups, fold_late, spread
from bayes_reserve.reporting.exhibit import exhibits, in_plain_words
from bayes_reserve.reporting.opening import Estimate, lines
from bayes_reserve.reporting.units import Unit, in_words
from bayes_reserve.reporting.workbook import sheet_name

THOUSANDS = Unit.suiting(2e6)


@pytest.mark.parametrize(
    ("amount", "words", "cell", "caption"),
    [
        (0, "0", "0.00", "Amounts in full"),
        (12.345678, "12.3", "12.35", "Amounts in full"),
        (45_678.9, "45,700", "45,679", "Amounts in full"),
        (999_700, "1.00 million", "999.7", "Amounts in thousands"),
        (-15_044_892, "−15.0 million", "−15,045", "Amounts in thousands"),
        (123_456_789, "123 million", "123.5", "Amounts in millions"),
        (23_456_789_012, "23.5 billion", "23,457", "Amounts in millions"),
    ],
)
def test_an_amount_in_a_sentence_and_in_a_table(amount, words, cell, caption):
    unit = Unit.suiting(amount)
    assert (in_words(amount), unit(amount), unit.caption) == (words, cell, caption)


@given(st.floats(1e3, 1e13), st.sampled_from([1, -1]))
def test_a_printed_amount_reads_back_as_itself(size, sign):
    amount, unit = sign * size, Unit.suiting(sign * size)
    figure, _, word = in_words(amount).replace(",", "").replace("−", "-").partition(" ")
    assert float(figure) * {"": 1, "million": 1e6, "billion": 1e9}[word] == pytest.approx(amount, rel=0.0051)
    assert float(unit(amount).replace(",", "").replace("−", "-")) * unit.size == pytest.approx(amount, rel=0.00051)


def test_headings_are_words():
    names = ["sd", "q05", "q50", "ultimate_q99.5", "ibner_plus_ibnr", "case_reserve"]
    words = ["Standard deviation", "5% point", "Median", "Ultimate, 99.5% point", "IBNER plus IBNR", "Case reserves"]
    assert list(map(in_plain_words, names)) == words


def test_only_money_is_scaled():
    table = pd.DataFrame(
        {"paid": [1_234_567, -400], "count": [1500, 2], "share": [0.256, np.nan], "factor": [1.5, 0.25], "kind": "a"},
        ["motor", "total"],
    )
    table.attrs["not_money"] = ["count", "share", "factor"]
    (made,) = exhibits("T", table, THOUSANDS)
    assert [row.cells for row in made.rows] == [["1,235", "1,500", "25.6%", "1.50", "a"], ["0", "2", "", "0.25", "a"]]
    assert [(row.labels, row.is_total) for row in made.rows] == [(["motor"], False), (["Total"], True)]
    assert made.caption == "Amounts in thousands" and not exhibits("T", table[["count"]], THOUSANDS)[0].caption


def test_a_wide_table_is_split_and_loses_no_column():
    first, second = exhibits("T", pd.DataFrame([1000.0 * np.arange(12)], ["a"]), THOUSANDS, notes=["n"])
    assert first.rows[0].cells + second.rows[0].cells == list(map(str, range(12)))
    assert (second.title, first.notes, second.notes) == ("T, continued", [], ["n"])


def test_far_periods_are_summed_draw_by_draw():
    draws = {"2023": [900, 1100], "2024": [90, 110], "2025": [6, 0], "2026": [0, 6]}
    table = spread(fold_late({year: np.array(each) for year, each in draws.items()}))
    assert list(table.index) == ["2023", "2024", "2025 and later"]
    assert list(table.iloc[-1]) == [6, 0, 6, 6, 6, 6, 6]
    assert list(table.iloc[0]) == pytest.approx([1000, 100 * 2**0.5, 910, 1000, 1050, 1090, 1099])


@given(st.lists(st.integers(-100, 10_000), min_size=1, max_size=40))
def test_folding_keeps_every_period_once(means):
    draws = {str(2000 + i): np.array([mean, 2 * mean]) for i, mean in enumerate(means)}
    late, early = fold_late(draws), early_groups(list(draws))
    assert list(sum(late.values())) == [sum(means), 2 * sum(means)] and sum(early.values(), []) == list(draws)
    assert max(len(late), len(early)) <= MOST_PERIODS


def test_the_reserve_against_other_estimates():
    found = [Estimate("own", 12e3, 8e3, 20e3), Estimate("case", 5e3), Estimate("ladder", 16e3, 15e3, 18e3)]
    own, case, ladder, nothing = lines([*found, Estimate("nothing", 0)], THOUSANDS)
    assert (own.cells, own.places) == (["12", "8 to 20", "", ""], [40, 60, 100])
    assert (case.cells, case.places) == (["5", "", "+7", "+140%"], [25, 25, 25])
    assert (ladder.cells, nothing.cells) == (["16", "15 to 18", "−4", "−25%"], ["0", "", "+12", ""])


@given(st.lists(st.text("aA /:'[", max_size=40) | st.sampled_from(["history", "x" * 40]), max_size=12))
def test_sheet_names_are_distinct_and_allowed(titles):
    names = ["History"]
    for title in titles:
        names.append(sheet_name(title, names[1:]))
    assert len({name.lower() for name in names}) == len(names)
    assert all(0 < len(name) <= 31 and not set(name) & set("/:'[") for name in names)
