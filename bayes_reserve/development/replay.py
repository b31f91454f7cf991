"""Another history that the reported claims might have had."""

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.frames import at_their_reports
from bayes_reserve.blocks.frames import with_events as with_events
from bayes_reserve.blocks.layout import Layout
from bayes_reserve.blocks.paths import carry_on
from bayes_reserve.blocks.protocol import Development, Projection
from bayes_reserve.claims.history import History


def at_report(history: History, rng: np.random.Generator, first: int) -> Array:
    """A path for each reported claim, as it was at its report, that runs to the valuation date.

    They are numbered from ``first``, past the real claims, so that no block looks up their past.
    """
    paths = at_their_reports(history)
    paths["stream"], paths["claim"] = rng.integers(2**63, size=len(paths)), first + np.arange(len(paths))
    return paths


def replay(
    block: Development, history: History, layout: Layout, values: dict[str, Array], rng: np.random.Generator
) -> History:
    """Simulate the dates again, for a block that ignores amounts."""
    one_draw = {name: np.asarray(value)[None] for name, value in values.items()}
    paths, rounds, now = at_report(history, rng, history.n_claims), [], history.now
    step = block._stepper(Projection(history, layout, one_draw, paths["stream"][:1].copy(), now, now, now, np.inf))
    while len(paths):
        step(paths)
        rounds.append(paths.copy())
        paths = paths[: carry_on(paths, False)]
    return with_events(history, np.concatenate(rounds), history.n_claims)
