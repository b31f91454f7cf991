"""What the three payment-process papers derive from their models."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve import arrivals, development, severity
from bayes_reserve.arrays import Array, central_band
from bayes_reserve.arrivals.hawkes import mean_given
from bayes_reserve.arrivals.reports import report_counts
from bayes_reserve.blocks.protocol import Projection
from bayes_reserve.claims.clock import add_months, to_dates
from bayes_reserve.development.instalment_kernels import COUNT, A, B, C, filtered
from bayes_reserve.development.instalments import statistics, thetas
from bayes_reserve.errors import InputError, require_between
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.options import Options
from bayes_reserve.reserve.prediction import Prediction


def _filtered(projection: Projection, theta: Array) -> Array:
    return filtered(theta, statistics(projection.history), projection.layout.most, projection.layout.closes)[1]


def instalment_projection(fit: FittedModel, options: Options) -> Projection:
    if not isinstance(fit.plan.development, development.InstalmentHMM):
        raise InputError("This needs hidden instalments; fit the model instalment-hmm to a ledger with payment dates.")
    simulation = fit.simulation(options)
    return simulation.projection("development", range(len(simulation.keys)))


def amount_moments(fit: FittedModel, projection: Projection) -> tuple[Array, Array]:
    """The mean of an instalment and of its square, by draw."""
    if not isinstance(amounts := fit.plan.severity, severity.LognormalMixture):
        raise InputError("The closed form is for the paper's amounts; use the severity block LognormalMixture.")
    return amounts._moment(projection, 1), amounts._moment(projection, 2)


def instalment_distribution(fit: FittedModel, *, draws: int = 100) -> pd.DataFrame:
    """Return each claim's distribution of its total number of instalments, by Theorem 3.2.

    Parameters
    ----------
    fit : Fit
        Of a model with `InstalmentHMM` development.
    draws : int
        How many posterior draws to average over.

    Returns
    -------
    pandas.DataFrame
        One row a claim, and one column a number of instalments.
    """
    projection = instalment_projection(fit, Options(seed=0, draws=draws))
    by_draw = (_filtered(projection, theta) for theta in thetas(projection.history, projection.values))
    chances = sum(by_draw) / len(projection.keys)
    return pd.DataFrame(chances, pd.Index(fit.claims._claims["claim_id"])).rename_axis(columns="instalments")


def instalment_moments(fit: FittedModel, *, horizon_months: int | None = None, draws: int = 100) -> pd.DataFrame:
    """Return the mean and variance of the RBNS in closed form, by Theorem 3.5.

    Parameters
    ----------
    fit : Fit
        Of a model with `InstalmentHMM` development and `LognormalMixture` amounts.
    horizon_months : int, optional
        By default, until every instalment is paid.
    draws : int
        How many posterior draws to use.

    Returns
    -------
    pandas.DataFrame
        ``mean`` and ``variance``, given each posterior draw.
    """
    projection = instalment_projection(fit, Options(seed=0, draws=draws, horizon_months=horizon_months))
    moments = amount_moments(fit, projection)
    history, rows = projection.history, []
    paid = statistics(history)[:, COUNT].astype(np.int64)
    ticks = None
    if horizon_months is not None:
        end = history.clock.end_of(add_months(fit.claims.valuation_date, horizon_months))
        ticks = np.diff(np.clip(np.arange(int(history.now), np.ceil(end) + 1), history.now, end))
    for theta, size, square in zip(thetas(history, projection.values), *moments, strict=True):
        chances = _filtered(projection, theta)
        count, pairs = (
            (chances * moment[paid]).sum(1) for moment in _count_moments(theta, projection.layout.most, ticks)
        )
        rows.append((count.sum() * size, (count * square + (pairs - count**2) * size**2).sum()))
    return pd.DataFrame(rows, columns=["mean", "variance"])


def _count_moments(theta: Array, most: int, ticks: Array | None) -> tuple[Array, Array]:
    """E[N] and E[N(N − 1)] for the instalments paid in these ticks, by instalments so far and in all."""
    k, n = np.indices((most + 1, most + 1))
    if ticks is None:
        left = np.maximum(n - k, 0)
        return left, left * (left - 1)
    rate = (k < n) * (theta[A] + theta[B] * (k + 1) + theta[C] * n) ** 2
    count, pairs = np.zeros(k.shape), np.zeros(k.shape)
    for length in ticks[::-1]:
        chance, count_after, pairs_after = -np.expm1(-rate * length), np.roll(count, -1, 0), np.roll(pairs, -1, 0)
        count, pairs = (
            count + chance * (1 + count_after - count),
            pairs + chance * (pairs_after + 2 * count_after - pairs),
        )
    return count, pairs


def mean_intensity(
    fit: FittedModel, *, horizon_months: int = 12, probability: float = 0.9, draws: int = 200
) -> pd.DataFrame:
    """Solve the Volterra equation for the mean intensity of a Hawkes process of reports.

    Parameters
    ----------
    fit : Fit
        Of a model with `Hawkes` arrivals.
    horizon_months : int
        How far to go on past the valuation date.
    probability : float
        Of the central posterior band.
    draws : int
        How many posterior draws to use.

    Returns
    -------
    pandas.DataFrame
        By date, in reports a day, week or month: ``reported``, ``baseline``, ``mean``, ``lower``, ``upper``.
    """
    if not isinstance(block := fit.plan.arrivals, arrivals.Hawkes):
        raise InputError("The Volterra equation is for self-exciting reports; fit the model hawkes.")
    require_between("probability", probability, 0, 1)
    simulation = fit.simulation(Options(seed=0, draws=draws, horizon_months=horizon_months))
    projection = simulation.projection("arrivals", range(len(simulation.keys)))
    ticks = np.arange(projection.layout.origin, int(projection.until))
    baseline = block._baseline(projection, ticks)
    mean = mean_given(baseline, *block._kernel(projection), np.empty(0))
    lower, upper = central_band(mean, probability)
    table = pd.DataFrame({"baseline": baseline.mean(0), "mean": mean.mean(0), "lower": lower, "upper": upper})
    table.insert(0, "reported", pd.Series(report_counts(projection.history, ticks[0])))
    return table.set_axis(pd.Index(to_dates(projection.history.clock.first_day(ticks)), name="date"))


def msep(reserve: Prediction) -> pd.Series:
    """Return the mean square error of prediction, as Maciak, Okhrin and Pešta split it.

    Their draws share one estimate of the parameters. A reserve's draws do not, so ``msep`` includes the
    uncertainty of the parameters, and ``process_variance`` is the figure to set beside theirs.

    Parameters
    ----------
    reserve : Reserve

    Returns
    -------
    pandas.Series
        The ``plug_in`` expectation at the posterior mean, the ``bias`` of the draws' mean from it, their
        ``variance``, ``msep``, and the ``process_variance`` at the posterior mean. The first and the last are
        themselves simulated, with the same random numbers.
    """
    fit = reserve.fit
    posterior = fit.idata["posterior"].to_dataset()
    centre = fit.idata.copy()
    centre["posterior"] = posterior.map(lambda values: values * 0 + values.mean(("chain", "draw")))
    fixed = reserve.again(replace(fit, idata=centre), reserve.simulation.options.seed).total()
    plug_in = float(fixed.mean())
    bias, variance = float(reserve.total().mean()) - plug_in, float(reserve.total().var())
    found = {"plug_in": plug_in, "bias": bias, "variance": variance, "msep": variance + bias**2}
    return pd.Series(found | {"process_variance": float(fixed.var())})
