"""Running a block's `draw`, one posterior draw at a time, on the paths of a chunk of draws."""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_reserve.arrays import Array, first_of_run
from bayes_reserve.blocks.declaring import bound
from bayes_reserve.blocks.frames import at_their_reports
from bayes_reserve.blocks.parameters import Parameters
from bayes_reserve.blocks.projection import NewClaims, Projection, Step
from bayes_reserve.blocks.states import ClaimStates, columns_of
from bayes_reserve.blocks.window import Window
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, CLOSING_WITHOUT_PAYMENT, NOTHING, PAYMENT
from bayes_reserve.errors import InputError


class Drawer:
    """One block in one chunk. Its generator is seeded by the draw, the role and the round, never by the chunk."""

    def __init__(self, block: Any, projection: Projection) -> None:
        self.projection, self.round = projection, 0
        self.window = replace(
            projection.window or Window._of(projection.history),
            since=projection.since,
            until=projection.until,
            accidents_until=projection.accidents_until,
        )
        self.block = bound(block, self.window, projection.layout.constants)
        self.columns = columns_of(block.role, self.window)
        self.posteriors = [
            Parameters({name: values[draw] for name, values in projection.values.items()})
            for draw in range(len(projection.keys))
        ]
        for posterior in self.posteriors:
            posterior._read = projection.names_read
        self.payments: dict[int, list[tuple[Array, Array]]] = defaultdict(list)  # simulated so far, by draw

    def generator(self, draw: int, *more: int) -> np.random.Generator:
        role = zlib.crc32(self.block.role.encode())
        return np.random.default_rng([role, self.round, int(self.projection.keys[draw]), *more])

    def draw(self, draw: int, paths: Array) -> Any:
        states = ClaimStates(paths, self.window, self.columns, self.payments[draw])
        return self.block.draw(self.posteriors[draw], states, self.generator(draw))

    def by_draw(self, paths: Array) -> Iterator[tuple[int, Array]]:
        """One round: each draw, and a view of its paths, which are sorted by draw."""
        starts = np.flatnonzero(first_of_run(paths["draw"]))
        for first, stop in zip(starts, np.append(starts, len(paths))[1:], strict=True):
            yield int(paths["draw"][first]), paths[first:stop]
        self.round += 1

    def refuse(self, what: str, remedy: str) -> InputError:
        return InputError(f"{type(self.block).__name__}.draw returned {what}; {remedy}.")

    def one_each(self, values: Any, count: int, what: str) -> Array:
        try:
            array = np.asarray(values, float)
        except (TypeError, ValueError):
            raise self.refuse(f"{what} that are not numbers", "return a NumPy array") from None
        if array.shape != (count,):
            raise self.refuse(
                f"{what} of shape {array.shape} for {count:,} claims", "return one for each, as with size=len(claims)"
            )
        if np.isnan(array).any():
            raise self.refuse(f"{what} that are NaN", "check it at extreme parameters and claims")
        return array


def new_claims(block: Any, projection: Projection) -> NewClaims:
    drawer, history = Drawer(block, projection), projection.history
    past = at_their_reports(history)[(history.report >= history.records_start) & (history.report < projection.since)]
    parts = []
    for draw in range(len(projection.keys)):
        accident, report, segment = _arrivals(drawer, draw, drawer.draw(draw, past))
        keep = (projection.since <= report) & (report < projection.until)
        keep &= (accident < projection.accidents_until) & (report - accident < projection.max_age)
        parts.append(
            (np.full(keep.sum(), draw), accident[keep], np.floor(report[keep]).astype(np.int64), segment[keep])
        )
    return NewClaims(*map(np.concatenate, zip(*parts, strict=True)))


def _arrivals(drawer: Drawer, draw: int, drawn: Any) -> tuple[Array, Array, Array]:
    if not isinstance(drawn, tuple) or len(drawn) not in (2, 3):
        raise drawer.refuse(f"a {type(drawn).__name__}", "return the accident times and the report times")
    count = np.size(drawn[0])
    accident, report = (drawer.one_each(times, count, "times") for times in drawn[:2])
    if (np.floor(report) < np.floor(accident)).any():
        raise drawer.refuse("a report before its accident", "return the accident times first")
    # The valuation date may cut a tick, so a whole tick must become a time within it.
    within = drawer.generator(draw, 1).random((2, count))
    accident, report = (
        times + share * (times == np.floor(times)) for times, share in zip((accident, report), within, strict=True)
    )
    if len(drawn) == 2:
        return accident, report, np.full(count, -1)
    segment = drawer.one_each(drawn[2], count, "segments")
    if not np.isin(segment, np.arange(len(drawer.window.labels["segment"]))).all():
        raise drawer.refuse("an unknown segment", "return positions in window.labels['segment']")
    return accident, report, segment.astype(np.int64)


def expected_reports(block: Any, projection: Projection, report_edges: Array, delay_edges: Array) -> Array:
    drawer, shape = Drawer(block, projection), (len(report_edges) - 1, len(delay_edges) - 1)
    expected = np.array([drawer.block.expected_reports(each, report_edges, delay_edges) for each in drawer.posteriors])
    if expected.shape[1:] != shape or not (expected >= -1e-9).all():
        raise InputError(f"{type(block).__name__}.expected_reports must return counts of shape {shape}; correct it.")
    return expected


def stepper(block: Any, projection: Projection) -> Step:
    drawer = Drawer(block, projection)

    def step(paths: Array) -> None:
        order = np.argsort(paths["draw"], kind="stable")
        ordered = paths[order]
        for draw, own in drawer.by_draw(ordered):
            drawn = drawer.draw(draw, own)
            if not isinstance(drawn, tuple) or len(drawn) != 2:
                raise drawer.refuse(f"a {type(drawn).__name__}", "return the waits and the events")
            wait = drawer.one_each(drawn[0], len(own), "waits")
            event = drawer.one_each(
                np.full(len(own), drawn[1]) if np.ndim(drawn[1]) == 0 else drawn[1], len(own), "events"
            )
            if (wait < 0).any():
                raise drawer.refuse("a negative wait", "count each wait from claims.time")
            time = own["time"] + wait
            happens = time < own["limit"]
            if (
                happens & (event != PAYMENT) & (event != CLOSING_WITH_PAYMENT) & (event != CLOSING_WITHOUT_PAYMENT)
            ).any():
                raise drawer.refuse(
                    "an unknown event",
                    "use PAYMENT, CLOSING_WITH_PAYMENT or CLOSING_WITHOUT_PAYMENT, or a wait of np.inf for none",
                )
            own["event"], own["tick"] = (
                np.where(happens, event, NOTHING),
                np.where(happens, np.floor(time), own["tick"]),
            )
            paid = own["event"] == PAYMENT
            drawer.payments[draw].append((own["claim"][paid], own["tick"][paid]))
        for name in ("event", "tick", "memory"):
            paths[name][order] = ordered[name]

    return step


def pricer(block: Any, projection: Projection) -> Step:
    drawer = Drawer(block, projection)
    # The user's inflation is applied afterwards. It would count twice if the block saw it, or its own trend.
    uninflated: dict[int, dict[int, float]] = defaultdict(dict)  # paid so far, by draw and claim
    if not projection.own_inflation:
        calendar = drawer.columns["calendar_years"]
        drawer.columns["calendar_years"] = lambda paths, window: np.minimum(calendar(paths, window), 0)

    def price(paths: Array) -> None:
        paying = np.flatnonzero((paths["event"] == PAYMENT) | (paths["event"] == CLOSING_WITH_PAYMENT))
        order = paying[np.argsort(paths["draw"][paying], kind="stable")]
        ordered = paths[order]
        ordered["time"] = ordered["tick"]
        for draw, own in drawer.by_draw(ordered):
            if not projection.own_inflation:
                own["paid"] = list(map(uninflated[draw].get, own["claim"].tolist(), own["paid"].tolist()))
            own["amount"] = amount = drawer.one_each(drawer.draw(draw, own), len(own), "amounts")
            if not block.handles_recoveries and (amount < 0).any():
                raise drawer.refuse("a negative amount", "set handles_recoveries = True if it models recoveries")
            drawer.payments[draw].append((own["claim"].copy(), own["tick"].copy()))
            if not projection.own_inflation:
                uninflated[draw].update(zip(own["claim"].tolist(), (own["paid"] + amount).tolist(), strict=True))
        paths["amount"][order], paths["real"][order] = ordered["amount"], np.maximum(ordered["amount"], 0)

    return price
