"""The late claims of a steady book with long delays, however its ledger starts."""

import pytest

import bayes_reserve as br
from tests.steady_books import steady_book


@pytest.mark.parametrize("years_before", [0, 20])
@pytest.mark.parametrize("block", [br.arrivals.NuTransform(), br.arrivals.Hawkes()], ids=lambda block: block.kind)
def test_the_late_claims_are_within_15_percent(block, years_before):
    frame = steady_book(a_day=10, years_before=years_before)
    claims = br.read_claims(frame, valuation_date="2022-12-31")
    model = br.Model(arrivals=block, severity=br.severity.Unit())
    fit = model.fit(claims, draws=150, chains=2, random_seed=1, progressbar=False)
    found, late = fit.predict(random_seed=1).late_count().mean(), (frame.report_date > "2022-12-31").sum()
    print(f"\n{block.kind}, {years_before} years before: {found:.0f} late claims for {late}")
    assert found == pytest.approx(late, rel=0.15)
    assert fit.diagnostics["divergences"] == 0
    assert any(("window of reports" if years_before else "an accident date") in note for note in fit.notes)
