"""Running the blocks together, one event at a time, in chunks of draws."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import (
    IBNR,
    PATH,
    UPR,
    carry_on,
    inline,
    kernel,
    last_reached,
    pays,
    seed_stream,
    uniform,
)
from bayes_reserve.blocks.protocol import Projection
from bayes_reserve.claims.clock import add_months, to_date
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, NOTHING, PAYMENT
from bayes_reserve.cores import on_all_cores
from bayes_reserve.errors import InputError
from bayes_reserve.plan import Plan
from bayes_reserve.reserve.claim_rules import ClaimRules, Pattern, Scales, settling_tick
from bayes_reserve.reserve.finance import inflation_rates, layer_bounds, price_index
from bayes_reserve.reserve.options import Options
from bayes_reserve.reserve.rota import Rota

PATHS_A_CHUNK = 200_000
MOST_DRAWS_A_CHUNK = 250
MAX_AGE_YEARS = 30
PATTERN_DRAWS = 400  # from which a claim that is set by hand takes its timing


class Changes(TypedDict, total=False):
    scales: Scales | None  # of the payments, as the judgement's priors ask
    rota: Rota  # under which each small claim is drawn only in its turns


class Simulation:
    """The future of one plan under one set of options. Draw ``i`` is the same however it is reached."""

    def __init__(self, plan: Plan, posterior: xr.Dataset, valuation_date: pd.Timestamp, options: Options) -> None:
        self.plan, self.options, self.history, self.valuation_date = plan, options, plan.history, valuation_date
        if options.upr and plan.arrivals is None:
            raise InputError("Payments on future accidents (upr) need an arrivals block; use a model that has one.")
        chains, kept = posterior.sizes["chain"], posterior.sizes["draw"]
        each = kept if options.draws is None else -(-options.draws // chains)
        self.shape = (chains, each)
        # Repeats of a posterior draw sit side by side, where the Monte Carlo error sees their correlation.
        self.source = (np.arange(chains)[:, None] * kept + np.arange(each) * kept // each).ravel()
        self.values = {str(name): v.to_numpy().reshape(chains * kept, *v.shape[2:]) for name, v in posterior.items()}
        self.keys = np.random.default_rng(options.seed).integers(2**63, size=len(self.source), dtype=np.uint64)
        self.names_read: set[str] = set()  # by any block's `draw`

        history, clock = self.history, self.history.clock
        oldest = (history.now - history.start) / clock.per_year
        self.max_age_years = options.max_age_years or max(MAX_AGE_YEARS, int(oldest) + 10)
        self.max_age = self.max_age_years * clock.per_year
        self.layer = (0.0, 0.0) if options.layer is None else layer_bounds(options.layer)
        self.since, self.accidents_until, self.until = history.now, history.now, history.last + 1 + self.max_age
        if options.horizon_months is not None:
            self.until = clock.end_of(add_months(valuation_date, options.horizon_months))
            self.accidents_until = self.until if options.upr else history.now
        if options.end is not None:
            self.until = clock.end_of(to_date(options.end, "end"))
        if options.accidents_until is not None:
            self.accidents_until = clock.end_of(to_date(options.accidents_until, "accidents_until"))
            if options.upr or not history.start < self.accidents_until <= history.now:
                raise InputError(
                    "accidents_until must lie between the first accident and the valuation date, without upr."
                )
        self.rules = None if options.judgement is None else ClaimRules.of(options.judgement, plan)
        self.scales: Scales | None = None
        self.rota: Rota | None = None
        self._patterns = {} if self.rules is None else self._hand_set_patterns(self.rules, posterior)

    def but(self, **changes: Unpack[Changes]) -> "Simulation":
        """The same futures, with other scales or another rota."""
        other = copy(self)
        vars(other).update(changes)
        return other

    @property
    def shares_generators(self) -> bool:
        """A block's `draw` has one generator for all the claims of a draw, so none can be simulated alone."""
        return self.plan.development._is_plain() or self.plan.severity._is_plain()

    @property
    def reopens(self) -> bool:
        return bool(self.plan.layouts["development"].reopens)

    @cached_property
    def reported(self) -> Array:
        """The state of the reported claims that may still pay."""
        plan, history = self.plan, self.plan.histories["development"]
        if not plan.has_rbns:
            return np.zeros(0, PATH)
        paths = np.zeros(history.n_claims, PATH)
        paths["accident"], paths["report"], paths["memory"] = history.accident, history.report, np.nan
        paths["limit"] = np.minimum(history.accident + self.max_age, self.until)
        paths["profile"], paths["segment"] = history.profiles.of_claim, history.profiles.segment_of_claim
        paths["claim"], paths["count"], paths["closed"] = (
            np.arange(len(paths)),
            history.n_payments,
            history.is_closed,
        )
        paths["paid"], paths["prepaid"] = history.paid, history.prepaid
        paths["last_event"] = np.where(
            history.is_closed, np.maximum(history.close, history.last_payment), history.last_payment
        )
        has_acted = (history.n_payments > 0) | history.is_closed
        paths["time"] = np.where(has_acted, np.maximum(history.now, paths["last_event"] + 1), history.now)
        for role in ("development", "severity"):
            plan.blocks[role]._resume(history, plan.layouts[role], paths)
        may_pay = self.reopens | ~paths["closed"]
        if self.rules is not None:
            may_pay[self.rules.hand_set], paths["limit"][self.rules.hand_set] = True, self.until
        return paths[may_pay & (history.accident < self.accidents_until)]

    def chunks(self, paths_a_draw: int | None = None) -> list[range]:
        if paths_a_draw is None:
            reported = len(self.reported) if self.rota is None else self.rota.paths_a_draw
            paths_a_draw = reported + len(self.unreported(range(1)))
        size = int(np.clip(PATHS_A_CHUNK // max(paths_a_draw, 1), 1, MOST_DRAWS_A_CHUNK))
        return [range(begin, min(begin + size, len(self.keys))) for begin in range(0, len(self.keys), size)]

    def by_draw(self, role: str, compute: Callable[[Projection], Array]) -> Array:
        """Stack what ``compute`` finds for each chunk of draws."""
        return np.concatenate(
            on_all_cores(lambda draws: compute(self.projection(role, draws)), self.chunks(PATHS_A_CHUNK // 100))
        )

    def projection(self, role: str, draws: range) -> Projection:
        chunk = slice(draws.start, draws.stop, draws.step)
        values = {name: value[self.source[chunk]] for name, value in self.values.items()}
        return Projection(
            self.plan.histories[role], self.plan.layouts[role], values, self.keys[chunk],
            self.since, self.until, self.accidents_until, self.max_age, self.options.inflation is None, self.names_read,
        )  # fmt: skip

    def unreported(self, draws: range) -> Array:
        """The state of each draw's new claims at their report."""
        if self.plan.arrivals is None:
            return np.zeros(0, PATH)
        new = self.plan.arrivals._new_claims(self.projection("arrivals", draws))
        paths, history = np.zeros(len(new.draw), PATH), self.history
        _enter(paths, *new, history.n_claims, history.now, self.max_age, float(self.until), self._keys(draws))
        if history.profiles.count > 1:
            _borrow_profiles(
                paths,
                *self._donors[bool(new.segment.max(initial=-1) >= 0)],
                history.profiles.levels["segment"],
            )
        return paths

    def with_reported(self, draws: range, new: Array, reported: Array | None = None) -> Array:
        reported = self.reported if reported is None else reported
        paths = np.empty(len(reported) * len(draws) + len(new), PATH)
        _lay_out(paths, reported, new, self._keys(draws), 0, len(draws))
        return paths

    def starting(self, draws: range, new: Array) -> Array:
        """The new claims, and the reported ones whose turn it is."""
        if self.rota is None:
            return self.with_reported(draws, new)
        always, keys = self.rota.always, self._keys(draws)
        groups = [self.rota.groups[draw % len(self.rota.groups)] for draw in draws]
        bounds = np.cumsum([len(always) * len(draws) + len(new), *map(len, groups)])
        paths = np.empty(bounds[-1], PATH)
        _lay_out(paths, always, new, keys, 0, len(keys))
        for draw, group in enumerate(groups):
            _lay_out(paths[bounds[draw] :], group, new[:0], keys, draw, draw + 1)
        return paths

    def events(self, draws: range, paths: Array) -> Iterator[Array]:
        """Yield the paths after each round, in which every live one gets its next event and amount.

        Under a judgement each round is a restated copy, and the claims that are set by hand have a round to themselves.
        """
        if self.rules is None:
            return self._modelled_events(draws, paths)
        return (judged for _, judged in self.judged_events(draws, paths) if len(judged))

    def judged_events(self, draws: range, paths: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each round as the model drew it, and as the judgement restates it."""
        rules = self.rules
        assert rules is not None
        scales = self.scales or Scales(np.zeros((len(rules.limit_of_segment), 1), np.int64), np.ones((draws.stop, 1)))
        if rules.hand_set:
            yield paths[:0], rules.settled(paths, self._keys(draws), self._patterns)
            if not self.reopens:
                paths = paths[~(paths["closed"] & np.isin(paths["claim"], rules.hand_set))]
        for modelled in self._modelled_events(draws, paths):
            yield modelled, rules.restated(modelled, scales, draws.start)

    def _hand_set_patterns(self, rules: ClaimRules, posterior: xr.Dataset) -> dict[int, Pattern]:
        """When the model would pay each claim that is set by hand. No horizon or seed changes it."""
        if not rules.hand_set:
            return {}
        options = replace(
            self.options, judgement=None, horizon_months=None, end=None, upr=False, draws=PATTERN_DRAWS, seed=0
        )
        whole = Simulation(self.plan, posterior, self.valuation_date, options)
        for item in rules.large.values():
            if item.settles is not None and settling_tick(item, self.history) >= whole.until:
                raise InputError(f"{item.name} settles on {item.settles}, after run-off ends; raise max_age_years.")
        own = whole.reported[np.isin(whole.reported["claim"], rules.hand_set)]
        found = [own[:0]]
        for draws in whole.chunks(len(own)):
            for paths in whole.events(draws, whole.with_reported(draws, own[:0], own)):
                found.append(paths[np.isin(paths["event"], (PAYMENT, CLOSING_WITH_PAYMENT)) & (paths["amount"] > 0)])
        claim, tick, amount = (np.concatenate([each[name] for each in found]) for name in ("claim", "tick", "amount"))
        order = np.lexsort((amount, tick))
        rows = {each: order[claim[order] == each] for each in rules.hand_set}
        return {each: Pattern(tick[at], np.cumsum(amount[at])) for each, at in rows.items()}

    def _modelled_events(self, draws: range, paths: Array) -> Iterator[Array]:
        step = self.plan.development._stepper(self.projection("development", draws))
        price = self.plan.severity._pricer(self.projection("severity", draws))
        while len(paths):
            step(paths)
            price(paths)
            if len(self._prices):
                _adjust(paths, self.history.start, self._prices)
            yield paths
            paths = paths[: carry_on(paths, self.reopens)]

    @cached_property
    def _prices(self) -> Array:
        """The user's price index in each tick from the first accident on; empty if no amount needs adjusting."""
        if self.options.inflation is None and not self.history.prepaid.any():
            return np.empty(0)
        years = (np.arange(self.history.start, self.until + 1) + 0.5 - self.history.now) / self.history.clock.per_year
        return price_index(inflation_rates(0 if self.options.inflation is None else self.options.inflation), years)

    def _keys(self, draws: range) -> Array:
        return self.keys[draws.start : draws.stop : draws.step]

    @cached_property
    def _donors(self) -> list[tuple[Array, Array]]:
        profiles, delay = self.history.profiles, self.history.delay
        keys = [delay, delay + (profiles.segment_of_claim.astype(np.int64) << 32)]
        return [(np.sort(key), profiles.of_claim[np.argsort(key, kind="stable")]) for key in keys]


@kernel
def _enter(
    paths: Array, draw: Array, accident: Array, report: Array, segment: Array, n_reported: int, now: float,
    max_age: float, until: float, keys: Array,
) -> None:  # fmt: skip
    number = 0
    for i, path in enumerate(paths):
        number = number + 1 if i and draw[i] == draw[i - 1] else 0
        path.draw, path.claim, path.segment = draw[i], n_reported + number, max(segment[i], 0)
        path.part = IBNR if accident[i] < now else UPR
        path.accident = np.floor(accident[i])
        path.report = path.last_event = path.time = report[i]
        path.limit, path.memory = min(path.accident + max_age, until), np.nan
        seed_stream(path, keys)


@inline
def _count_below(keys: Array, key: int) -> int:
    return last_reached(keys, key - 1) + (keys[0] < key)


@kernel
def _borrow_profiles(paths: Array, keys: Array, donors: Array, segments: Array) -> None:
    """Each new claim takes the profile of a reported claim with a like delay, in its segment if it has one."""
    for path in paths:
        floor = np.int64(path.segment) << 32
        first, stop = _count_below(keys, floor), _count_below(keys, floor + (1 << 32))
        wanted, spread = floor + path.report - path.accident, max(10, (stop - first) // 200)
        low = max(_count_below(keys, wanted) - spread, first)
        high = min(_count_below(keys, wanted + 1) + spread, stop)
        path.profile = donors[low + int(uniform(path) * (high - low))]
        path.segment = segments[path.profile]


@kernel
def _lay_out(paths: Array, reported: Array, new: Array, keys: Array, first_draw: int, stop: int) -> None:
    at = 0
    for draw in range(first_draw, stop):
        for path in reported:
            paths[at] = path
            paths[at].draw = draw
            seed_stream(paths[at], keys)
            at += 1
    for path in new:
        paths[at] = path
        at += 1


@kernel
def _adjust(paths: Array, start: int, prices: Array) -> None:
    """Inflate each payment, and take off what its claim was paid in advance of its settlement."""
    for path in paths:
        if pays(path):
            path.amount *= prices[path.tick - start]
            used = min(path.prepaid, max(path.amount, 0.0))
            path.amount -= used
            path.prepaid -= used
        elif path.estimate and path.event == NOTHING:
            path.estimate *= prices[path.tick - start]
