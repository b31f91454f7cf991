"""The intensity of accidents and reports, and Hrbáčová's (2023) uses of it."""

import numpy as np
import pandas as pd
from numpy.polynomial import Legendre, Polynomial
from scipy import stats

from bayes_reserve.arrays import Array, band_of, central_band, resolve_seed
from bayes_reserve.arrivals import NuTransform
from bayes_reserve.arrivals.reports import ReportArrivals
from bayes_reserve.blocks.layout import ArrivalsLayout
from bayes_reserve.blocks.protocol import Arrivals
from bayes_reserve.blocks.timing import timing_labels
from bayes_reserve.claims.clock import add_months
from bayes_reserve.claims.history import History
from bayes_reserve.cores import on_all_cores
from bayes_reserve.errors import InputError, require_between, require_count
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.options import PERIOD_MONTHS, Options
from bayes_reserve.reserve.periods import Periods

ANY_DELAY = np.array([0, 2**30])


def arrivals_of(fit: FittedModel) -> Arrivals:
    if fit.plan.arrivals is None:
        raise InputError("This needs a model of accidents and reports; fit one with an arrivals block.")
    return fit.plan.arrivals


def _origin(fit: FittedModel) -> int:
    """The tick from which the arrivals block explains reports."""
    layout = fit.plan.layouts["arrivals"]
    assert isinstance(layout, ArrivalsLayout)
    return fit.plan.history.records_start if layout.origin is None else layout.origin


def _accident_periods(history: History, period: str, first: int, stop: int) -> tuple[Array, list[str], Array]:
    """The edges of the periods from tick ``first`` up to ``stop``, their labels, and their first days."""
    periods, ticks = Periods(PERIOD_MONTHS[period]), np.arange(first, stop)
    numbers, starts = np.unique(periods.of(history.clock.first_day(ticks)), return_index=True)
    return np.append(ticks[starts], stop), periods.labels(numbers), history.clock.first_day(ticks[starts])


def accident_intensity(
    fit: FittedModel, *, period: str = "month", probability: float = 0.9, draws: int = 200, horizon_months: int = 0
) -> pd.DataFrame:
    """Tabulate the expected accidents in each period, with their posterior band.

    For a model that starts from the reports, this is the ν-transform.

    Parameters
    ----------
    fit : Fit
    period : {"year", "quarter", "month"}
    probability : float
        Of the central band.
    draws : int
        How many posterior draws to use.
    horizon_months : int
        How far to go on past the valuation date, for a model that starts from the reports.

    Returns
    -------
    pandas.DataFrame
        ``start`` and ``days`` of the period; the claims ``reported`` so far; the expected accidents
        (``mean``, ``lower``, ``upper``); and the expected ``unreported`` claims. A first row, ``earlier``,
        has the claims of accidents before the records.
    """
    require_between("probability", probability, 0, 1)
    block, simulation = arrivals_of(fit), fit.simulation(Options(seed=0, draws=draws, period=period))
    history = simulation.history
    require_count("horizon_months", horizon_months, 0)
    end = history.now
    if horizon_months:
        if not isinstance(block, ReportArrivals):
            raise InputError(
                "Future accidents come from the ν-transform; fit nu-transform, or leave out horizon_months."
            )
        end = float(np.ceil(history.clock.end_of(add_months(fit.claims.valuation_date, horizon_months))))
        simulation.until += end - history.last - 1  # the last accidents have as long to be reported
    edges, labels, first_days = _accident_periods(history, period, _origin(fit), int(np.ceil(end)))
    total, unreported = np.moveaxis(
        simulation.by_draw("arrivals", lambda s: np.stack(block._expected_accidents(s, edges), 1)), 1, 0
    )
    lower, upper = central_band(total, probability)
    starts = pd.to_datetime(first_days, unit="D")
    table = {
        "start": starts.insert(0, pd.NaT),
        "days": np.append(np.nan, np.diff(np.minimum(edges, end)) * history.clock.days),
        "reported": np.bincount(np.searchsorted(edges, history.accident, side="right"), minlength=len(edges)),
        "mean": total.mean(0),
        "lower": lower,
        "upper": upper,
        "unreported": unreported.mean(0),
    }
    return pd.DataFrame(table, pd.Index(["earlier", *labels], name="accident_period"))


def report_coefficients(fit: FittedModel, *, probability: float = 0.9) -> pd.DataFrame:
    """Give the log intensity of reports on the scale of Hrbáčová's (3.1): powers of days, and then the harmonics.

    Days count from the start of the reports. After an accident start, this is the intensity that the reports would
    have if the ledger held the earlier accidents too. For Hawkes arrivals it is the long-run rate.

    Parameters
    ----------
    fit : Fit
        Of a model with `NuTransform` or `Hawkes` arrivals.
    probability : float
        Of the central interval.

    Returns
    -------
    pandas.DataFrame
        A row for each term, with its posterior ``mean``, ``sd``, ``lower`` and ``upper``.
    """
    if not isinstance(block := arrivals_of(fit), ReportArrivals):
        raise InputError("Only a model that starts from the reports has these coefficients; fit nu-transform.")
    require_between("probability", probability, 0, 1)
    simulation = fit.simulation(Options(seed=0))
    projection, size = simulation.projection("arrivals", range(len(simulation.keys))), block.degree + 1
    to_powers = np.zeros((size, size))
    for k in range(size):
        to_powers[k, : k + 1] = Legendre.basis(k, [0, projection.layout.window_days]).convert(kind=Polynomial).coef
    trend = np.column_stack([projection.get("report_level"), projection.get_or_zero("report_trend", block.degree)])
    draws = np.column_stack([trend @ to_powers, projection.get_or_zero("report_season", 2 * block.harmonics)])
    lower, upper = central_band(draws, probability)
    terms = ["constant", "t", *(f"t^{k}" for k in range(2, size))][:size] + timing_labels(False, block._seasons)
    table = {"mean": draws.mean(0), "sd": draws.std(0), "lower": lower, "upper": upper}
    return pd.DataFrame(table, pd.Index(terms, name="term"))


def expected_reports(simulation: Simulation, block: Arrivals, edges: Array) -> tuple[Array, Array]:
    """The reports between ``edges``: those seen, and those expected in each draw."""
    report = simulation.history.report
    observed = np.bincount(band_of(report[report >= edges[0]], edges[:-1]), minlength=len(edges) - 1)
    return observed, simulation.by_draw(
        "arrivals", lambda projection: block._expected_reports(projection, edges, ANY_DELAY)[..., 0]
    )


def chi_square_test(fit: FittedModel, *, interval_days: int = 30, random_seed: int | None = None) -> pd.Series:
    """Test the intensity of reports on intervals of equal length.

    With J intervals and d coefficients, the paper takes J − d − 1 degrees of freedom. That charges twice for the
    total, which the constant among the d already fixes, and rejects over 6% of true models at the 5% level. The
    corrected count is J − d.

    Parameters
    ----------
    fit : Fit
        Of a model with `NuTransform` arrivals.
    interval_days : int
    random_seed : int, optional

    Returns
    -------
    pandas.Series
        The paper's ``statistic``, ``degrees_of_freedom`` and ``p_value``, at the posterior mean;
        ``corrected_degrees_of_freedom`` and ``corrected_p_value``, which is the one to use; and
        ``posterior_predictive_p_value``.
    """
    block = arrivals_of(fit)
    if not isinstance(block, NuTransform):
        raise InputError("The χ² test is of a Poisson process of reports; fit the model nu-transform.")
    require_count("interval_days", interval_days)
    simulation = fit.simulation(Options(seed=0))
    history = simulation.history
    step = max(1, round(interval_days / history.clock.days))
    edges = np.append(np.arange(_origin(fit), history.last + 1, step), history.last + 1)
    freedom = len(edges) - 1 - (1 + block.degree + 2 * block.harmonics) - 1
    if freedom < 1:
        raise InputError(f"{len(edges) - 1} intervals leave no degrees of freedom; choose a smaller interval_days.")
    observed, expected = expected_reports(simulation, block, edges)

    def distance(counts: Array, means: Array) -> Array:
        return ((counts - means) ** 2 / means).sum(-1)

    statistic = float(distance(observed, expected.mean(0) * observed.sum() / expected.mean(0).sum()))
    replicated = np.random.default_rng(resolve_seed(random_seed)).poisson(expected)
    return pd.Series(
        {
            "statistic": statistic,
            "degrees_of_freedom": freedom,
            "p_value": stats.chi2.sf(statistic, freedom),
            "corrected_degrees_of_freedom": freedom + 1,
            "corrected_p_value": stats.chi2.sf(statistic, freedom + 1),
            "posterior_predictive_p_value": (distance(replicated, expected) >= distance(observed, expected)).mean(),
        }
    )


def subtraction_reserve(
    fit: FittedModel, *, period: str = "year", draws: int = 1000, random_seed: int | None = None
) -> pd.DataFrame:
    """Draw the paper's formula (2.6): a freshly simulated total less the amount seen. For comparison only.

    It carries the noise of claims that are already known, and can be negative. Book `Fit.predict` instead.

    Parameters
    ----------
    fit : Fit
    period : {"year", "quarter", "month"}
    draws : int
    random_seed : int, optional

    Returns
    -------
    pandas.DataFrame
        One row a draw, and one column an accident period.
    """
    arrivals_of(fit)
    simulation = fit.simulation(Options(seed=resolve_seed(random_seed), draws=draws, period=period))
    history = simulation.history
    simulation.since = first = _origin(fit)
    edges, labels, _ = _accident_periods(history, period, first, history.last + 1)

    def totals(chunk: range) -> Array:
        total = np.zeros((len(chunk), len(edges)))
        for paths in simulation.events(chunk, simulation.unreported(chunk)):
            np.add.at(total, (paths["draw"], np.searchsorted(edges, paths["accident"], side="right")), paths["amount"])
        return total

    seen = np.bincount(np.searchsorted(edges, history.accident, side="right"), history.paid, len(edges))
    drawn = np.concatenate(on_all_cores(totals, simulation.chunks(history.n_claims)))
    return pd.DataFrame((drawn - seen)[:, 1:], columns=pd.Index(labels, name="accident_period"))
