"""Gammas drawn many at a time, against those drawn one by one."""

import numpy as np
import pytest

from bayes_reserve.blocks.paths import PATH, gamma
from bayes_reserve.severity.gamma_queue import ABOVE, BELOW, EITHER, LENGTH, Queue, scale_by_ratios


def queued(shapes, sides, streams):
    paths, queue, count = np.zeros(len(shapes), PATH), Queue.empty(), len(shapes)
    paths["amount"], paths["real"] = 3, 2
    queue.path[:count], queue.stream[:count] = np.arange(count), streams
    queue.shape[:count], queue.side[:count] = shapes, sides
    scale_by_ratios(paths, queue, count)
    return paths


def test_each_payment_gets_the_gamma_that_it_would_draw_alone_and_on_its_side_of_one():
    rng = np.random.default_rng(0)
    shapes, sides = np.exp(rng.uniform(-4, 6, LENGTH)), rng.choice([BELOW, EITHER, ABOVE], LENGTH)
    alone = np.zeros(LENGTH, PATH)
    alone["stream"] = rng.integers(2**63, size=LENGTH)
    together = queued(shapes, sides, alone["stream"])
    for path, shape, side in zip(alone, shapes, sides, strict=True):
        while not path["amount"] or np.sign(path["amount"] - 1) == -side:
            path["amount"] = gamma(path, shape) / shape
    assert together["amount"] == pytest.approx(3 * alone["amount"], rel=1e-11, abs=0)
    assert together["real"] == pytest.approx(2 * alone["amount"], rel=1e-11, abs=0)
    assert (together["stream"] == alone["stream"]).all()


def test_a_shape_that_is_no_number_gives_no_amount_and_spoils_no_other():
    amounts = queued([np.nan, 2], [EITHER, EITHER], [1, 2])["amount"]
    assert np.isnan(amounts[0]) and amounts[1] > 0
