"""Plots of a fit against its data. Each band is the central 90% of the posterior or of replicated data."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayes_reserve.arrays import Array, band_of, geometric_edges
from bayes_reserve.claims.clock import to_dates
from bayes_reserve.claims.history import EVENT_TYPES, History
from bayes_reserve.development.ages import outcome_counts
from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.intensity import accident_intensity, arrivals_of, expected_reports
from bayes_reserve.evaluation.replicates import (
    amounts_again,
    arrivals_again,
    developments_again,
    require_single_payments,
)
from bayes_reserve.evaluation.truncated import delay_distribution
from bayes_reserve.pointwise import month_edges
from bayes_reserve.reporting.axes import calendar, figure, literal, money
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.options import Options

SEEN = {"color": "black", "marker": ".", "linestyle": "none"}


def _band(panel: Any, x: Array, draws: Array, label: str) -> None:
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    panel.fill_between(x, low, high, color="C0", alpha=0.3, linewidth=0, label=label)
    panel.plot(x, middle, color="C0", linewidth=1)


def _caveats(seen: History, fit: FittedModel) -> str:
    some = "" if seen.n_claims == fit.claims.n_claims else f", on {seen.n_claims:,} of the claims"
    return some + " (dates between runs are assumed)" * bool(fit.claims.evaluation_dates) + _model_caveat(fit)


def _model_caveat(fit: FittedModel) -> str:
    return "\n(the model of single payments, which does not draw this reserve)" * (fit.plan.steps is not None)


def intensity(fit: FittedModel) -> Figure:
    """Plot the intensities of reports and of accidents against the data, with the unreported part.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    arrivals_of(fit)
    made, (reports, accidents) = figure(2, height=6, sharex=True)
    for panel, title, plot in ((reports, "Reports", _reports), (accidents, "Accidents", _accidents)):
        try:
            plot(panel, fit)
        except InputError as error:  # a user's own block need not state its intensities
            panel.text(0.5, 0.5, literal(fill(str(error), 70)), ha="center", va="center", transform=panel.transAxes)
        else:
            panel.set_ylim(bottom=0)
            panel.legend(frameon=False, ncols=3)
        panel.set(title=f"{title}, by month", ylabel="claims a day")
    if reports.has_data():
        calendar(accidents.xaxis)
    else:
        accidents.set_xticks([])
    return made


def _reports(panel: Any, fit: FittedModel) -> None:
    history = fit.plan.history
    edges = month_edges(history, history.first_report)
    observed, expected = expected_reports(fit.simulation(Options(seed=0, draws=100)), arrivals_of(fit), edges)
    days = np.diff(np.minimum(edges, history.now)) * history.clock.days
    dates = to_dates(history.clock.first_day(edges[:-1]))
    _band(panel, dates, expected / days, "intensity")
    panel.plot(dates, observed / days, label="reported", **SEEN)


def _accidents(panel: Any, fit: FittedModel) -> None:
    table = accident_intensity(fit, draws=40).iloc[1:]
    daily = table[["reported", "unreported", "mean", "lower", "upper"]].div(table["days"], axis=0)
    panel.fill_between(
        table["start"], daily["lower"], daily["upper"], color="C0", alpha=0.3, linewidth=0, label="intensity"
    )
    panel.plot(table["start"], daily["mean"], color="C0", linewidth=1)
    panel.plot(table["start"], daily["reported"], label="reported so far", **SEEN)
    panel.fill_between(
        table["start"], 0, daily["unreported"], color="C1", alpha=0.6, linewidth=0, label="expected unreported"
    )


def delay(fit: FittedModel) -> Figure:
    """Plot the product-limit estimate of the reporting delay, for the data and for replicates of them.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    arrivals_of(fit)
    history = fit.plan.history
    longer = 1 - delay_distribution(history)
    ticks = geometric_edges(min(int(history.delay.max()) + 2, len(longer)), 1.1)[:-1]
    days = (ticks + 1) * history.clock.days
    made, (panel,) = figure()
    _band(panel, days, np.array([1 - delay_distribution(again)[ticks] for again in arrivals_again(fit)]), "model")
    panel.plot(days, longer[ticks], label="product-limit estimate", **SEEN)
    panel.set(ylim=(0.5 / history.n_claims, 1.3), xscale="log", yscale="log")
    panel.set(
        title="Reporting delay",
        xlabel="days from accident to report",
        ylabel="share of claims that take at least so long",
    )
    panel.xaxis.set_major_formatter("{x:,g}")
    panel.legend(frameon=False)
    return made


def hazards(fit: FittedModel) -> Figure:
    """Plot events ÷ exposure by age, for the data and for replicates of them.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not fit.plan.has_rbns:
        raise InputError("This fit has no hazards; they need a development block, and payment or closing dates.")
    seen, replicates = developments_again(fit)
    edges = geometric_edges(int(seen.last_age.max()) + 1, 1.6)

    def rates(history: History) -> Array:
        counts = outcome_counts(history, edges[:-1])
        return counts[:, 1:] / np.maximum(counts.sum(1, keepdims=True), 1) * history.clock.per_year

    observed, again = rates(seen), np.array([rates(history) for history in replicates])
    types, days = np.flatnonzero(observed.any(0)), (edges[1:] + edges[:-1]) / 2 * seen.clock.days
    made, panels = figure(1, len(types), width=max(6, 3.4 * len(types)))
    for panel, event in zip(panels, types, strict=True):
        _band(panel, days, again[..., event], "model")
        panel.plot(days, observed[:, event], label="events ÷ exposure", **SEEN)
        panel.set(title=EVENT_TYPES[event], xlabel="days since the report", xscale="log")
        seen_rates = observed[:, event][observed[:, event] > 0]
        if seen_rates.max() > 20 * np.median(seen_rates):
            panel.set_yscale("log")
        else:
            panel.set_ylim(bottom=0)
        panel.yaxis.set_major_formatter("{x:,g}")
        panel.xaxis.set_major_formatter("{x:,g}")
    panels[0].set_ylabel("events a year, for each open claim")
    panels[0].legend(frameon=False)
    made.suptitle("Hazards" + _caveats(seen, fit))
    return made


def amounts(fit: FittedModel) -> Figure:
    """Plot the quantiles of the payments against the model's: a Q-Q plot.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_single_payments(fit)
    if not fit.plan.severity.has_density:
        raise InputError("Unit payments have no distribution to plot; fit a model with amounts.")
    seen, again = amounts_again(fit)
    seen = seen[seen > 0]
    levels = 1 / (1 + np.exp(np.linspace(1, -1, 80) * np.log(len(seen))))
    expected = np.array([np.quantile(row[row > 0], levels) for row in again if (row > 0).any()])
    middle = np.median(expected, axis=0)
    made, (panel,) = figure(width=6, height=4.5)
    _band(panel, middle, expected, "model")
    panel.plot(middle, np.quantile(seen, levels), label="payments", **SEEN)
    panel.set(
        title="Amounts: Q-Q plot" + _model_caveat(fit),
        xlabel="the model's quantile",
        ylabel="the data's quantile",
        xscale="log",
        yscale="log",
    )
    money(panel.xaxis)
    money(panel.yaxis)
    panel.legend(frameon=False)
    return made


def actual_vs_expected(fit: FittedModel) -> Figure:
    """Plot what the reported claims paid in each past calendar quarter, against replicates of it.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    seen, replicates = developments_again(fit)
    edges = month_edges(seen, int(seen.report.min()))[:-1]
    edges = edges[(seen.clock.month(edges) % 3 == 0) | (edges == edges[0])]
    known, dates = ~np.isnan(seen.payments.amount), to_dates(seen.clock.first_day(edges))
    made, (paid, count) = figure(2, height=6, sharex=True)

    def by_quarter(history: History, weights: Array | None) -> Array:
        return np.bincount(band_of(history.payments.tick, edges), weights, len(edges))

    # Payments of unknown size are missing from the data's total, so the model's is scaled to match.
    share = by_quarter(seen, known) / np.maximum(by_quarter(seen, None), 1) if not known.all() else 1
    if fit.plan.severity.has_density:
        _band(
            paid,
            dates,
            np.array([by_quarter(history, history.payments.amount) * share for history in replicates]),
            "expected",
        )
        paid.plot(dates, by_quarter(seen, np.nan_to_num(seen.payments.amount)), label="actual", **SEEN)
        paid.legend(frameon=False)
    _band(count, dates, np.array([by_quarter(history, None) for history in replicates]), "expected")
    count.plot(dates, by_quarter(seen, None), **SEEN)
    paid.set(title="Actual against expected, by calendar quarter" + _caveats(seen, fit), ylabel="paid")
    count.set_ylabel("number of payments")
    money(paid.yaxis)
    calendar(count.xaxis)
    return made
