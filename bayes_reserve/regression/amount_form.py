"""Choosing the `Form` of a book's amounts: the thresholds, the groups that are skewed, and the length of the ramp."""

from dataclasses import replace

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.regression.amount_mode import find_mode
from bayes_reserve.regression.amount_pilot import OVERLAP, AmountPilot, fit_pilot
from bayes_reserve.regression.amount_watch import exact_data
from bayes_reserve.regression.ratios import HIGHEST_SHAPE, RAMP, STAGES, Form, tail_mean, unpack_tail
from bayes_reserve.regression.terms import Features, Regression

LONGEST_RAMP = 0.7
SLIGHT_BIAS = 0.003  # of the mean


def choose_form(
    regression: Regression, features: Features, amounts: Array, groups: list[str], may_skew: list[str]
) -> AmountPilot:
    """Fit the pilot, and with it choose the form.

    The ramp reaches down to the narrowest body, since an amount in a gap between the two meets a cliff, and chains
    diverge there. But the amounts in that gap then count as the tail's, which are larger. Where that could matter,
    the short ramp is tried too, and the one that better keeps the total is taken.
    """
    form = Form(
        groups=groups,
        thresholds=np.full(len(groups) * len(STAGES), np.inf),
        skewed=may_skew,
        tail_by_stage=True,
        ramp=LONGEST_RAMP,
        highest_shape=HIGHEST_SHAPE,
    )
    long = fit_pilot(regression, features, amounts, form, choosing=True)
    if _lift_from_the_gap(long) <= SLIGHT_BIAS:
        return long
    short = fit_pilot(regression, features, amounts, replace(form, ramp=RAMP), choosing=True)
    return min(short, long, key=_error_in_total)


def _lift_from_the_gap(found: AmountPilot) -> float:
    """How far the mean would rise if the amounts between the body and a short ramp moved up to the threshold."""
    thresholds, far_out = found.form.thresholds[found.group], found.body.exceeded_with(OVERLAP)[found.group]
    in_gap = (found.ratio > far_out) & (found.ratio < (1 - RAMP) * thresholds)
    return float(np.mean((thresholds - found.ratio) * in_gap))


def _error_in_total(found: AmountPilot) -> float:
    """Of the amounts expected at the joint mode, as a share of those seen."""
    mode, moved = find_mode(found, exact_data(found))
    chance, scale, index = unpack_tail(found.form, mode.tail, found.group)
    ratio = 1 - chance + chance * tail_mean(found.form, scale, index)[found.group]
    return float(abs(np.exp(moved.predictor)[found.cell] @ ratio / found.amounts.sum() - 1))
