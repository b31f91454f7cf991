"""The log-likelihood of amounts under the density of `ratios`, at a cost that follows the cells.

Short of the ramp, and on one side of the peak, that density is a gamma's, so the amounts that lie there collapse to
sums. The others are *watched*: each is scored on its own, wherever it falls. `amount_watch` chooses them.
"""

import math
from dataclasses import replace

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.backend.elementary import exponentiate
from bayes_reserve.backend.kernels import kernel, vectorised
from bayes_reserve.regression import terms as basic
from bayes_reserve.regression.amount_pilot import AmountPilot
from bayes_reserve.regression.design import Design, distinct, weighted_rates
from bayes_reserve.regression.ratios import STAGES

PIECE = "piece"  # twice the `GROUP`, and one more above the peak of a skewed body
STEP = 1e-5
# The columns of the kernels' table of groups. The first four are the results of `_body`.
LOWER, UPPER, LOG_MEAN, LOG_AREA, CHANCE, TO_THRESHOLDS, LOG_HEIGHT = range(7)


def likelihood_data(found: AmountPilot, watched: list[Array], collapsed: list[Array]) -> list[Array]:
    """The data of `log_likelihood`, in the order of its arguments, from `watched_data` and `collapsed_data`.

    The first is the tilt, which is zero: a constant, and then a slope for each parameter.
    """
    form = found.form
    tilt = np.zeros(1 + found.design.level_bounds[-1] + 2 * len(found.shapes) + 2 + len(STAGES))
    settings = np.array([form.ramp, form.highest_shape, len(form.groups)])
    return [tilt, settings, form.thresholds.astype(float), *watched, *collapsed]


def _with_the_first(chosen: Array) -> tuple[Array, Array]:
    """The chosen rows and a count for each. A design needs a cell, so the first row is there even with no count."""
    rows = np.flatnonzero((chosen > 0) | (np.arange(len(chosen)) == 0))
    return rows, chosen[rows].astype(float)


def watched_data(found: AmountPilot, weights: Array) -> list[Array]:
    """Each amount counts by its weight, which is zero for most."""
    rows, count = _with_the_first(weights)
    # Equal amounts in one cell are scored once.
    amount = np.unique(found.amounts[rows], return_inverse=True)[1]
    index, one = distinct({"cell": found.cell[rows], "amount": amount}, ["cell", "amount"])
    example = np.empty(len(one["cell"]), np.int64)
    example[index] = rows
    design = Design(found.design.regression, {key: levels[one["cell"]] for key, levels in found.cells.items()})
    tables = design.tables
    return [
        *(tables.indptr.astype(np.uint32), tables.indices.astype(np.uint32), tables.data),
        np.vstack([design.rows, found.group[example]]).T.astype(np.uint32, order="C"),
        np.column_stack([np.log(found.amounts[example]), np.bincount(index, count)]),
    ]


def collapsed_data(found: AmountPilot, collapsed: Array) -> list[Array]:
    regression, n_pieces = found.design.regression, 2 * len(found.shapes)
    rows, count = _with_the_first(collapsed)
    group, amounts = found.group[rows], found.amounts[rows]
    piece = 2 * group + ((found.skews[group] > 0) & (found.ratio[rows] >= found.body.peak[group]))
    cell, own = distinct({"cell": found.cell[rows], PIECE: piece}, ["cell", PIECE])
    # The kernel sums shape × amount ÷ peak, if it is given each piece's log of shape ÷ peak as one more term.
    shaped = replace(
        regression,
        terms=[*regression.terms, basic.fixed("shape", PIECE, np.eye(n_pieces), 1.0)],
        labels=regression.labels | {PIECE: [str(i) for i in range(n_pieces)]},
        groups=[[*regression.groups[0], PIECE], *regression.groups[1:]],
    )
    design = Design(shaped, {key: levels[own["cell"]] for key, levels in found.cells.items()} | {PIECE: own[PIECE]})
    by_cell, sizes = np.bincount(cell, count), np.bincount(piece, count, n_pieces)
    n_rows = design.table_bounds[-1]
    by_row = sum(np.bincount(own[PIECE] * n_rows + row, by_cell, n_pieces * n_rows) for row in design.rows)
    margins = np.ascontiguousarray((np.reshape(by_row, (n_pieces, n_rows)) @ design.tables)[:, :-n_pieces])
    logs = np.bincount(piece, count * np.log(amounts), n_pieces)
    return [sizes, logs, margins, *design.kernel_inputs(np.bincount(cell, count * amounts))]


@kernel
def _held_under(shape: float, highest: float) -> float:
    return shape if shape <= highest / 2 else highest - highest**2 / 4 / shape


@kernel
def _area_below(shape: float) -> float:
    """By the series of the incomplete gamma function."""
    term = total = 1 / shape
    for n in range(1, 10_000):
        term *= shape / (shape + n)
        total += term
        if not term > 1e-16 * total:
            break
    return total


@kernel
def _body(shape: float, skew: float, highest: float) -> tuple[float, float, float, float]:
    """As `Body.of`: the two shapes, the log of the mean in peaks, and the log of the area."""
    shape *= np.exp(-2 * skew / np.sqrt(shape + 0.25))
    lower, upper = _held_under(shape / (1 - skew) ** 2, highest), _held_under(shape / (1 + skew) ** 2, highest)
    log_whole = upper - upper * np.log(upper) + math.lgamma(upper)
    if skew == 0:
        return lower, upper, 0.0, log_whole
    area = _area_below(lower) + np.exp(log_whole) - _area_below(upper)
    return lower, upper, np.log1p((1 / upper - 1 / lower) / area), np.log(area)


@kernel
def _along(pull: Array, up: tuple[float, ...], down: tuple[float, ...]) -> float:
    """A central difference through `_body`, since the incomplete gamma has no handy derivative in its shape."""
    total = 0.0
    for i in range(4):
        total += pull[i] * (up[i] - down[i])
    return total / (2 * STEP)


@kernel
def _tail(x: float, scale: float, index: float, ramp: float) -> tuple[float, float, float, float]:
    """The density of log ``x``, in thresholds, and its log's slopes in log ``x``, the scale and the index."""
    area = scale + ramp / 3
    if x < 1:
        height = (x - 1 + ramp) / ramp
        return x * height * height / area, 1 + 2 * x / (height * ramp), -1 / area, 0.0
    spread = scale + index * (x - 1)
    if spread <= 0:  # past the end of a tail that a user's prior has bounded
        return 0.0, 0.0, 0.0, 0.0
    log, fall = np.log1p(index * (x - 1) / scale), (1 + index) / spread
    value = x / area * np.exp(-(1 + 1 / index) * log)
    return value, 1 - x * fall, (x - 1) * fall / scale - 1 / area, (log / index - (x - 1) * fall) / index


@kernel
def _add_watched(
    levels: Array, bodies: Array, tail: Array, ramp: float, starts: Array, columns: Array,
    weights: Array, places: Array, seen: Array, by_level: Array, by_body: Array, by_tail: Array,
) -> float:  # fmt: skip
    """The watched amounts' log-likelihood. Its gradient is added to the last three arguments."""
    table, pull = np.zeros(len(starts) - 1), np.zeros(len(starts) - 1)
    for row in range(len(table)):
        value = 0.0
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            value += weights[k] * levels[columns[k]]
        table[row] = value
    # Passes of their own let the exponentials run several at a time.
    total, n = 0.0, len(places)
    logs, ratios, log_heights, heights = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        mean = table[places[i, 0]] + table[places[i, 1]] + table[places[i, 2]]
        logs[i] = ratios[i] = seen[i, 0] - mean + bodies[places[i, 3], LOG_MEAN]
    exponentiate(ratios)
    for i in range(n):
        group, z = places[i, 3], logs[i]
        log_heights[i] = heights[i] = bodies[group, LOG_HEIGHT] - bodies[group, int(z > 0)] * (ratios[i] - 1 - z)
    exponentiate(heights)
    for i in range(n):
        a, b, c, group, count = places[i, 0], places[i, 1], places[i, 2], places[i, 3], seen[i, 1]
        z, r, side = logs[i], ratios[i], int(logs[i] > 0)
        shape, x = bodies[group, side], r * bodies[group, TO_THRESHOLDS]
        value, in_body, slope = log_heights[i], count, 0.0
        if x > 1 - ramp:
            own, by_x, by_scale, by_index = _tail(x, tail[0], tail[1], ramp)
            own *= bodies[group, CHANCE]
            in_tail = 0.0
            if own > 0:
                both = own + heights[i]
                value, in_tail = np.log(both), count * own / both
            in_body = count - in_tail
            slope = in_tail * by_x
            by_body[group, CHANCE] += in_tail
            by_tail[0] += in_tail * by_scale
            by_tail[1] += in_tail * by_index
        by_z = in_body * shape * (1 - r)
        total += count * value
        by_body[group, side] -= in_body * (r - 1 - z)
        by_body[group, LOG_MEAN] += by_z
        by_body[group, LOG_AREA] -= in_body
        pull[a] -= slope + by_z
        pull[b] -= slope + by_z
        pull[c] -= slope + by_z
    for row in range(len(table)):
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            by_level[columns[k]] += weights[k] * pull[row]
    return total


@vectorised
def _add_margins(levels: Array, margins: Array, piece: int, weight: float, by_level: Array) -> float:
    """The sum of the piece's log means. ``weight`` times its gradient is added to the last argument."""
    total = 0.0
    for level in range(len(levels)):
        total += margins[piece, level] * levels[level]
        by_level[level] += weight * margins[piece, level]
    return total


@kernel
def _add_tilt(values: Array, slopes: Array, n_logged: int, gradient: Array) -> float:
    """The first ``n_logged`` values enter by their logs, so that no slope can outgrow a lognormal prior."""
    total = 0.0
    for i in range(n_logged):
        total += slopes[i] * np.log(values[i])
        gradient[i] += slopes[i] / values[i]
    for i in range(n_logged, len(values)):
        total += slopes[i] * values[i]
        gradient[i] += slopes[i]
    return total


@kernel
def log_likelihood(
    levels: Array, shapes: Array, skews: Array, tail: Array, tilt: Array, settings: Array, thresholds: Array,
    row_starts: Array, row_levels: Array, row_weights: Array, places: Array, seen: Array,
    sizes: Array, logs: Array, margins: Array,
    starts: Array, rows: Array, weights: Array, bounds: Array, grid: Array, pairs: Array,
    cell_starts: Array, cells: Array, cell_weights: Array, exact: Array, events: Array,
) -> tuple[Array, Array, Array, Array, Array]:  # fmt: skip
    """Of the log amounts, and its gradient in the first four arguments."""
    ramp, highest, in_a_stage = settings[0], settings[1], int(settings[2])
    n_levels, n_groups = len(levels), len(shapes)
    by_level, by_body, by_tail = np.zeros(n_levels), np.zeros((n_groups, CHANCE + 1)), np.zeros(len(tail))
    bodies, inputs = np.zeros((n_groups, LOG_HEIGHT + 1)), np.zeros(n_levels + 2 * n_groups)
    for level in range(n_levels):
        inputs[level] = -levels[level]
    for g in range(n_groups):
        body = _body(shapes[g], skews[g], highest)
        bodies[g, LOWER], bodies[g, UPPER], bodies[g, LOG_MEAN], bodies[g, LOG_AREA] = body
        bodies[g, CHANCE] = tail[2 + g // in_a_stage]
        bodies[g, TO_THRESHOLDS] = np.exp(-bodies[g, LOG_MEAN]) / thresholds[g]
        bodies[g, LOG_HEIGHT] = np.log1p(-bodies[g, CHANCE]) - bodies[g, LOG_AREA]
        for side in range(2):
            inputs[n_levels + 2 * g + side] = np.log(bodies[g, side]) + bodies[g, LOG_MEAN]

    ratios, by_input = weighted_rates(
        inputs, starts, rows, weights, bounds, grid, pairs, cell_starts, cells, cell_weights, exact, events
    )
    total = -ratios[0]
    for level in range(n_levels):
        by_level[level] = by_input[level]
    for piece in range(2 * n_groups):
        g, side, n = piece // 2, piece % 2, sizes[piece]
        if n == 0:
            continue
        shape, rest = bodies[g, side], n * (1 + bodies[g, LOG_MEAN]) + logs[piece]
        rest -= _add_margins(levels, margins, piece, -shape, by_level)
        total += shape * rest + n * bodies[g, LOG_HEIGHT]
        by_body[g, side] += rest - by_input[n_levels + piece] / shape
        by_body[g, LOG_MEAN] += shape * n - by_input[n_levels + piece]
        by_body[g, LOG_AREA] -= n
    total += _add_watched(
        levels, bodies, tail, ramp, row_starts, row_levels, row_weights, places, seen,
        by_level, by_body, by_tail,
    )  # fmt: skip

    by_shape, by_skew = np.zeros(n_groups), np.zeros(n_groups)
    for g in range(n_groups):
        shape, skew, pull = shapes[g], skews[g], by_body[g]
        # The pull on the log area is minus the count in the body.
        by_tail[2 + g // in_a_stage] += pull[CHANCE] / bodies[g, CHANCE] + pull[LOG_AREA] / (1 - bodies[g, CHANCE])
        up, down = _body(shape * (1 + STEP), skew, highest), _body(shape * (1 - STEP), skew, highest)
        by_shape[g] = _along(pull, up, down) / shape
        if skew != 0:
            by_skew[g] = _along(pull, _body(shape, skew + STEP, highest), _body(shape, skew - STEP, highest))

    total += tilt[0] + _add_tilt(levels, tilt[1:], 0, by_level)
    total += _add_tilt(shapes, tilt[1 + n_levels :], n_groups, by_shape)
    total += _add_tilt(skews, tilt[1 + n_levels + n_groups :], 0, by_skew)
    total += _add_tilt(tail, tilt[1 + n_levels + 2 * n_groups :], 1, by_tail)
    return np.full(1, total), by_level, by_shape, by_skew, by_tail
