"""Lognormal amounts, which may depend on the reporting delay and the report date."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.paths import kernel, last_reached, normal, pays
from bayes_reserve.blocks.payments import AmountsLayout, delay_scale, sized_payments, typical_amount
from bayes_reserve.blocks.protocol import Part, Projection, Severity, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.blocks.timing import check_periods, timing_basis, timing_labels
from bayes_reserve.claims.history import History
from bayes_reserve.errors import require_choice
from bayes_reserve.regression.design import distinct

DELAY_POWERS = ["log delay", "log delay squared"]


@dataclass(frozen=True, kw_only=True, eq=False)
class LognormalLayout(AmountsLayout):
    origin: int  # the tick from which trends and seasons count
    bands: Array  # the shortest delay of each
    powers: Array  # by band: the centred log delay, and its square


class Tables(NamedTuple):
    """The parameters of a claim's amounts, by its delay and its report month."""

    start: int  # the first tick of ``months``
    months: Array  # by report tick
    bands: Array  # the shortest delay of each
    by_delay: Array  # added to mu, by draw and band
    mu: Array  # by draw and month
    sigma: Array


@dataclass(frozen=True, kw_only=True)
class Lognormal(Severity):
    """Lognormal amounts.

    Parameters
    ----------
    by_delay : bool
        Whether the log mean is a quadratic in the log reporting delay, level past the longest delay seen.
    trend : bool
        Whether the log mean and the log of sigma move linearly with the report date.
    seasons : sequence of float
        Up to two seasonal periods, in days, for both.
    """

    kind: ClassVar[str] = "lognormal"
    layout_type: ClassVar[type[LognormalLayout]] = LognormalLayout
    by_delay: bool = False
    trend: bool = False
    seasons: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_choice("by_delay", self.by_delay, (False, True))
        require_choice("trend", self.trend, (False, True))
        object.__setattr__(self, "seasons", check_periods(self.seasons))

    @property
    def _timing(self) -> list[str]:
        return timing_labels(self.trend, self.seasons)

    def _layout(self, history: History) -> LognormalLayout:
        bands, x = delay_scale(history, history.delay[sized_payments(history).claim])
        if not self.by_delay:
            bands, x = bands[:1], np.zeros(1)
        powers = np.column_stack([x, x**2])
        return LognormalLayout(typical=typical_amount(history), origin=history.first_report, bands=bands, powers=powers)

    def _parts(self, history: History, layout: LognormalLayout) -> dict[str, Part]:
        return {"severity": lambda graph: self._declare(graph, history, layout)}

    def _declare(self, graph: Graph, history: History, layout: LognormalLayout) -> None:
        payments = sized_payments(history)
        logs, report = np.log(payments.amount), history.report[payments.claim]
        month = history.clock.month(report) * bool(self._timing)
        features = {
            "month": month - month.min(),
            "band": band_of(history.delay[payments.claim], layout.bands),
        }
        group, groups = distinct(features, list(features))
        count = np.bincount(group)
        mean = np.bincount(group, logs) / count
        squares = np.maximum(np.bincount(group, (logs - mean[group]) ** 2), 1e-12 * count)

        mu = graph.prior("amount_mu", pm.Normal, start=logs.mean(), mu=np.log(layout.typical), sigma=2)
        sigma = graph.prior("amount_sigma", pm.HalfNormal, start=max(logs.std(), 1e-6), sigma=2)
        ones = graph.fixed(np.ones(len(count)))
        mu, sigma = mu * ones, sigma * ones
        if self.by_delay:
            dims = [graph.dim("amount_delay_power", DELAY_POWERS)]
            slopes = graph.prior("amount_delay", pm.Normal, start=0, dims=dims, mu=0, sigma=[0.5, 0.05])
            mu += pt.dot(graph.fixed(layout.powers[groups["band"]]), slopes)
        if self._timing:
            ticks = np.empty(len(count), np.int64)
            ticks[group] = report
            basis = graph.fixed(timing_basis(history, layout.origin, ticks, self.trend, self.seasons))
            dims = [graph.dim("amount_timing", self._timing)]
            mu += pt.dot(basis, graph.prior("amount_mu_timing", pm.Normal, start=0, dims=dims, mu=0, sigma=0.2))
            change = graph.prior("amount_sigma_timing", pm.Normal, start=0, dims=dims, mu=0, sigma=0.05)
            sigma *= pt.exp(pt.dot(basis, change))

        # A group's mean and sum of squares hold all that its log amounts say.
        size, several = graph.data("amount_group_size", count.astype(float)), np.flatnonzero(count > 1)
        observed = graph.data("amount_log_mean_observed", mean)
        pm.Normal(
            "amount_log_mean",
            mu,
            sigma / pt.sqrt(size),
            observed=observed,
            dims=graph.dim("amount_group", range(len(count))),
        )
        pick = graph.fixed(several)
        observed = graph.data("amount_log_squares_observed", squares[several])
        dim = graph.dim("amount_larger_group", several)
        pm.Gamma("amount_log_squares", (size[pick] - 1) / 2, 0.5 / sigma[pick] ** 2, observed=observed, dims=dim)

    def _from_stated(self, history: History, layout: LognormalLayout, given: StatedValues) -> dict[str, Array]:
        values = {"amount_mu": given.take("amount_mu"), "amount_sigma": given.take("amount_sigma", low=0)}
        if self.by_delay:
            values["amount_delay"] = given.take("amount_delay", 2, default=0)
        for name in ("amount_mu_timing", "amount_sigma_timing") if self._timing else ():
            values[name] = given.take(name, len(self._timing), default=0)
        return values

    def _tables(self, projection: Projection) -> Tables:
        history, size = projection.history, len(self._timing)
        ticks = np.arange(history.start, int(projection.until) + 1)
        _, example, month = np.unique(history.clock.month(ticks) * bool(size), return_index=True, return_inverse=True)
        basis = timing_basis(
            history, projection.layout.origin, ticks[example], self.trend, self.seasons, projection.own_inflation
        ).T
        return Tables(
            start=history.start,
            months=month,
            bands=projection.layout.bands,
            by_delay=projection.get_or_zero("amount_delay", 2) @ projection.layout.powers.T,
            mu=projection.get("amount_mu")[:, None] + projection.get_or_zero("amount_mu_timing", size) @ basis,
            sigma=projection.get("amount_sigma")[:, None]
            * np.exp(projection.get_or_zero("amount_sigma_timing", size) @ basis),
        )

    def _log_density(self, projection: Projection, payments: Array) -> Array:
        history, tables = projection.history, self._tables(projection)
        claim = history.payments.claim[payments]
        month = tables.months[history.report[claim] - tables.start]
        median = np.exp(tables.mu[:, month] + tables.by_delay[:, band_of(history.delay[claim], tables.bands)])
        return stats.lognorm.logpdf(history.payments.amount[payments], tables.sigma[:, month], scale=median)

    def _pricer(self, projection: Projection) -> Step:
        tables = self._tables(projection)
        return lambda paths: _price(paths, tables)


@kernel
def _price(paths: Array, tables: Tables) -> None:
    start, months, bands, by_delay, mu, sigma = tables
    for path in paths:
        if pays(path):
            draw, month = path.draw, months[path.report - start]
            band = last_reached(bands, path.report - path.accident)
            path.amount = path.real = np.exp(mu[draw, month] + by_delay[draw, band] + sigma[draw, month] * normal(path))
