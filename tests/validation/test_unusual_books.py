"""The default model, on books unlike those that it was developed on."""

import numpy as np
import pytest

import bayes_reserve as br
from tests.books import make_book, outstanding, with_recoveries_and_reopenings, with_settlements
from tests.helpers import QUICK, coarsen


def giant():
    frame = make_book()
    still_open = frame[(frame.payment_date < "2022-12-01") & (frame.close_date > "2023-06-01")]
    frame.loc[[still_open.index[0], frame.amount.notna().idxmax()], "amount"] = 5e6
    return frame


BOOKS = {
    "weekly dates with delays of days": lambda: coarsen(make_book(per_year=2000, delay=2, duration=25, years=3), "W"),
    "dozens of payments a claim": lambda: make_book(per_year=150, payments=40, duration=500),
    "a catastrophe day": lambda: make_book(delay=10, extra=np.full(1200, -45.5)),
    "a new book": lambda: make_book(years=1.5, per_year=1500, thin=lambda t: 1 + t / 1.5),
    "a closed book": lambda: make_book(years=8, duration=700, thin=lambda t: t < -2),
    "an inflation shock": lambda: make_book(inflation=lambda t: 1.02**t * 1.35 ** np.clip(t + 1.5, 0, 1)),
    "one giant claim": giant,
    "200 claims in two years": lambda: make_book(years=2, per_year=110),
    "twenty years": lambda: make_book(years=20, per_year=150, duration=900),
    "one payment a claim": lambda: make_book(payments=0),
    "no closing dates": lambda: make_book().drop(columns="close_date"),
    "recoveries and reopenings": lambda: with_recoveries_and_reopenings(make_book()),
    "expenses and then a settlement": lambda: with_settlements(make_book()),
    "a fixed benefit": lambda: make_book().eval("amount = 0 * amount + 500"),
    "a policy limit": lambda: make_book().assign(amount=lambda frame: frame.amount.clip(upper=500)),
}
NOTES = {
    "one payment a claim": "no payment before closing",
    "no closing dates": "No claim is known to be closed",
    "recoveries and reopenings": "closed claims may pay again",
    "expenses and then a settlement": "payments leap",
    "a fixed benefit": "of just one amount",
    "a policy limit": "of just one amount",
}


@pytest.mark.parametrize("name", BOOKS)
def test_the_whole_run_off_is_sensible(name):
    frame = BOOKS[name]()
    fit = br.Model.load().fit(br.read_claims(frame, valuation_date="2022-12-31"), **QUICK)
    total, outcome = fit.predict(random_seed=1).total(), outstanding(frame)
    low, high = np.quantile(total, [0.05, 0.95])
    print(
        f"{name}: {float(total.mean()) / outcome:.2f} of the outcome, from {low / outcome:.2f} to {high / outcome:.2f}"
    )
    assert low < total.mean() < high < 3 * low
    assert 0.7 < total.mean() / outcome < 1.4
    assert NOTES.get(name, "") in " ".join(fit.notes)


@pytest.mark.filterwarnings("error")
def test_equal_amounts_are_sampled_in_few_steps_and_without_a_warning():
    claims = br.read_claims(BOOKS["a fixed benefit"](), valuation_date="2022-12-31")
    fit = br.Model.load().fit(claims, random_seed=1, progressbar=False)
    assert fit.sampling.loc["amount", "steps_per_draw"].max() < 20
