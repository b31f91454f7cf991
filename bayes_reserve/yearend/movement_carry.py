"""The earlier fit's posterior and layouts, started from the claims as other data show them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.features import price_level
from bayes_reserve.blocks.paths import PATH
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import DAYS_PER_YEAR, day_number
from bayes_reserve.claims.history import History
from bayes_reserve.claims.profiles import MISSING_LABEL, Profiles
from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.restarts import has_calendar_effects
from bayes_reserve.plan import Plan, make_plan
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.finance import inflation_rates, price_index
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.severity.dynamic import Dynamic as DynamicSeverity
from bayes_reserve.stepwise.layout import StepLayout
from bayes_reserve.yearend.movement_books import claim_ids
from bayes_reserve.yearend.movement_judgement import still_standing

SIZES = ("known", "real_sum", "real_last", "has_leapt")


def carried(earlier: Prediction, claims: Claims) -> tuple[Simulation, list[str]]:
    """A simulation of these reported claims from their own valuation date on, which has learnt nothing new.

    Prices and calendar effects run on from the earlier date as they did in the earlier reserve, so the blocks that
    have them keep its `now`. The others read from `now` how long a claim has been quiet, or where a step begins.
    """
    own, fit = earlier.simulation, earlier.fit
    claims = replace(claims, _clock=own.history.clock)
    profiles, warnings = _in_earlier_profiles(claims, fit.claims, own.history.profiles)
    history = History.of(claims)
    start = min(own.history.start, int(history.report.min()))
    history = replace(history, start=start, records_start=own.history.records_start, profiles=profiles)
    seen, layouts = history, dict(own.plan.layouts)
    if own.plan.is_stepwise:
        _require_steps(own.plan, history, claims)
        layouts["development"] = _with_expected_prices(own, claims.valuation_date)
    else:
        seen = _as_seen_by(own.plan, claims, history)
    anchored = replace(seen, now=own.history.now)
    if own.options.inflation is not None and isinstance(own.plan.severity, DynamicSeverity):
        anchored = _at_fitted_prices(anchored, own)
    has_calendar = has_calendar_effects(own.plan)
    histories = {"development": anchored if has_calendar else seen, "severity": anchored}
    plan = replace(
        own.plan, arrivals=None, history=replace(history, now=own.history.now), histories=histories, layouts=layouts
    )
    plan.claim_ids, plan.left_out = claim_ids(claims), ()
    options = replace(own.options, max_age_years=own.max_age_years, judgement=still_standing(earlier, claims))
    simulation = fit.simulation(options, plan)
    paths, simulation.since = simulation.reported, history.now
    paths["time"] = np.maximum(paths["time"], history.now)
    if isinstance(plan.severity, DynamicSeverity) and not has_calendar:  # its sizes are in the earlier date's money
        sized = np.zeros(history.n_claims, PATH)
        plan.severity._resume(anchored, layouts["severity"], sized)
        for name in SIZES:
            paths[name] = sized[name][paths["claim"]]
    return simulation, warnings


def _require_steps(plan: Plan, history: History, claims: Claims) -> None:
    if history.movements is None or (plan.draws_estimates and history.movements.estimates is None):
        needs = "a history of case estimates" if plan.draws_estimates else "loss runs"
        raise InputError(
            f"The earlier fit reads {needs}, which the later data lack up to {claims.valuation_date:%Y-%m-%d}, so "
            "it cannot value the later claims. Read both valuations from files with the same columns."
        )


def _as_seen_by(plan: Plan, claims: Claims, history: History) -> History:
    """Netted, and without reopenings, if the earlier blocks need that."""
    if plan.history.has_closing != history.has_closing:
        raise InputError(
            "Only one of the two ledgers shows which claims are closed, so the earlier fit cannot value the later "
            "claims. Read both valuations from files with the same columns."
        )
    adapted = make_plan(plan.arrivals, plan.development, plan.severity, claims, stored={"development": {}})
    return replace(history, payments=adapted.histories["development"].payments)


def _at_fitted_prices(history: History, simulation: Simulation) -> History:
    """The block takes its own trend out of a payment to judge the claim's size, so that replaces the stated rates."""
    assert simulation.options.inflation is not None
    times = np.maximum(history.payments.tick + 0.5, history.now)
    trend = simulation.plan.layouts["severity"].bands.price_trend
    stated = price_index(inflation_rates(simulation.options.inflation), (times - history.now) / history.clock.per_year)
    amount = history.payments.amount * price_level(history, trend, times) / stated
    return replace(history, payments=replace(history.payments, amount=amount))


def _with_expected_prices(simulation: Simulation, date: pd.Timestamp) -> StepLayout:
    """The steps are in the earlier date's money, so later amounts go back to it by the inflation that was expected."""
    layout, history, stated = simulation.plan.layouts["development"], simulation.history, simulation.options.inflation
    prices = layout.basis.prices
    days = np.arange(1.0, day_number(date) - prices.days[-1] + 1)
    if stated is None:
        trend = simulation.values["future_inflation"].mean()
        index = price_level(history, trend, history.now + days / history.clock.days)
    else:
        index = price_index(inflation_rates(stated), days / DAYS_PER_YEAR)
    longer = replace(
        prices, days=np.append(prices.days, prices.days[-1] + days), logs=np.append(prices.logs, np.log(index))
    )
    return replace(layout, basis=replace(layout.basis, prices=longer))


def _in_earlier_profiles(claims: Claims, fitted: Claims, profiles: Profiles) -> tuple[Profiles, list[str]]:
    """Codes that mean to the earlier posterior what they meant when it was fitted."""
    before, codes, warnings = claim_ids(fitted).get_indexer(claim_ids(claims)), [], []
    for key, column in zip(profiles.labels, ("segment", *fitted.covariates), strict=True):
        labels, then = profiles.labels[key], profiles.levels[key][profiles.of_claim]
        code = np.full(claims.n_claims, -1)
        if column not in fitted._claims:
            code[:] = 0
        elif column in claims._claims:
            code = _codes(claims._claims[column], labels, is_ordered=key in profiles.ordered)
        if (unknown := code < 0).any():
            usual = np.bincount(then).argmax()
            code = np.where(unknown, np.where(before >= 0, then[before], usual), code)
            warnings.append(
                f"{unknown.sum():,} claims have a {column} that the earlier fit never saw. Until the refit, each keeps "
                f"its earlier one, or else counts as {labels[usual]!r}; the refit holds the difference."
            )
        codes.append(code)
    distinct, of_claim = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    levels = {key: distinct[:, i].copy() for i, key in enumerate(profiles.labels)}
    return replace(profiles, of_claim=of_claim.ravel(), levels=levels), warnings


def _codes(values: pd.Series, labels: list[str], *, is_ordered: bool) -> Array:
    """Each value's place among the labels, or -1."""
    if not is_ordered:
        return pd.Index(labels).astype(str).get_indexer(values.astype(str))
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
    edges = np.array([float(label.removeprefix("from ")) for label in labels if label != MISSING_LABEL])
    # The labels hold the edges to twelve figures, and a value on an edge belongs above it.
    bands = np.maximum(np.searchsorted(edges - 1e-11 * np.abs(edges), numbers, "right") - 1, 0)
    return np.where(np.isnan(numbers), len(edges) if MISSING_LABEL in labels else -1, bands)
