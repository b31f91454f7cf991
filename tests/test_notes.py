"""What is printed of a fit's notes."""

import html

import pytest

import bayes_reserve as br
from bayes_reserve.backend import sampler
from bayes_reserve.backend.internals import hooks
from bayes_reserve.notes import printed
from tests.books import make_book
from tests.test_stored_models import opened

ONE_MORE = "1 more note is in fit.notes, on the workings of the model."


def test_a_fit_and_its_reserve_print_what_matters_and_every_warning_also_after_loading(tmp_path):
    fit = opened("models/dynamic", tmp_path)
    matters = [note for note in fit.notes if "may pay again" in note or "are recoveries" in note]
    technical = "In the payment part, the data show no effect of: the reporting delay. It leaves those out."
    fit.notes = [technical, *matters, "A block's own note."]
    fit.save(tmp_path / "again.nc")
    again = br.load_fit(tmp_path / "again.nc")
    assert again.notes == fit.notes and len(matters) == 2 and fit.warnings
    reserve = again.predict(random_seed=1)
    for text in (repr(fit), repr(again), repr(reserve), html.unescape(reserve._repr_html_())):
        assert all(text.count(line) == 1 for line in [*fit.notes[1:], *fit.warnings, ONE_MORE])
        assert technical not in text


def test_the_steps_print_the_worth_of_the_estimates_and_the_trend_in_prices(tmp_path):
    old = opened("steps-format-3", tmp_path)
    assert "guide" in repr(old) and "Prices have lately" in repr(old)
    notes = old.model._laid_out(old.claims, None).all_notes()
    guide, trend, rest = printed(notes)
    assert "guide" in guide and "Future inflation" in trend and rest == ONE_MORE


@pytest.mark.parametrize(
    "book, hidden, shown",
    [
        ({"payments": 0}, "No claim has paid twice", "no payment before closing"),
        ({"per_year": 600}, "the data show no effect of", "are in fit.notes"),
    ],
)
def test_notes_as_the_blocks_write_them_are_told_apart(book, hidden, shown):
    claims = br.read_claims(make_book(**book), valuation_date="2022-12-31")
    notes = br.Model.load()._laid_out(claims, None).all_notes()
    assert hidden in " ".join(notes) and hidden not in " ".join(printed(notes))
    assert shown in " ".join(printed(notes))


def test_a_slower_route_is_technical_and_an_unchecked_posterior_is_not(monkeypatch):
    monkeypatch.setattr(hooks, "NOTES", {})
    with hooks._optional("Numba's cache class", "it is slower"):
        raise ImportError
    notes = [*hooks.NOTES.values(), sampler.NO_DIVERGENCES_RECORDED]
    assert printed(notes) == [sampler.NO_DIVERGENCES_RECORDED, ONE_MORE]
