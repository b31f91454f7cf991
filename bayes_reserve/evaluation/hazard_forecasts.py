"""Zhang's forecast from smoothed hazards, and the errors of a forecast by type of event."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import add_months
from bayes_reserve.claims.history import EVENT_TYPES, History
from bayes_reserve.development.ages import events
from bayes_reserve.development.piecewise import PiecewiseHazards
from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.hazard_scores import smooth_by_doubling
from bayes_reserve.reserve.prediction import Prediction

SMOOTHED = "Each draw of the hazards is smoothed once, by halving its intervals (Zhang 2019)."


def smoothed_forecast[R: Prediction](reserve: R) -> R:
    """Draw a reserve again with each draw of its hazards smoothed by `smooth_by_doubling`.

    The open last interval is a neighbour to the one before, and stays whole.

    Parameters
    ----------
    reserve : Reserve
        Of a model with `PiecewiseHazards` on equally spaced ``cuts_months``.

    Returns
    -------
    Reserve
        With the same options and random numbers.
    """
    fit, block = reserve.fit, reserve.fit.plan.development
    if not isinstance(block, PiecewiseHazards) or not block.cuts_months:
        raise InputError("The smoother is for PiecewiseHazards with cuts_months; fit one, such as on range(6, 61, 6).")
    layout = fit.plan.layouts["development"]
    if SMOOTHED in layout.notes:
        raise InputError("This reserve is smoothed already; give the one that Fit.predict returned.")
    if np.ptp(np.diff([0, *block.cuts_months])) > 1e-6:
        raise InputError(f"cuts_months is {list(block.cuts_months)}; the smoother needs equal intervals from month 0.")
    edges, widths = layout.intervals, np.diff(layout.intervals)
    # Unequal halves would change an interval's integral. Over many ticks, one more or less does not matter.
    if ((widths % 2 == 1) & (widths < 12)).any():
        raise InputError(
            f"An interval of so few {fit.plan.history.clock.resolution}s cannot be halved; widen the cuts."
        )
    halves = np.union1d(edges, edges[:-1] + widths // 2)
    layout = replace(
        layout, intervals=halves, bands=np.union1d(halves, [1]), pools=None, notes=[*layout.notes, SMOOTHED]
    )
    posterior = fit.idata["posterior"].to_dataset()
    hazard = posterior["hazard"].to_numpy()
    smoothed = np.concatenate([smooth_by_doubling(hazard)[..., :-2], hazard[..., -1:]], axis=-1)
    posterior["hazard"] = xr.DataArray(smoothed, dims=(*posterior["hazard"].dims[:-1], "half_interval"))
    plan = replace(fit.plan, layouts=fit.plan.layouts | {"development": layout})
    again = replace(fit, plan=plan, idata=xr.DataTree.from_dict({"posterior": posterior}), notes=[*fit.notes, SMOOTHED])
    return reserve.again(again, reserve.simulation.options.seed)


def event_errors(reserve: Prediction, later: Claims) -> pd.DataFrame:
    """Return the percentage error (29) of the forecast number of events of each type.

    Parameters
    ----------
    reserve : Reserve
        Of a model without arrivals, with a horizon.
    later : Claims
        The same book, valued at the horizon or after it. Claims reported after the reserve's valuation date are
        not counted.

    Returns
    -------
    pandas.DataFrame
        By event type: the ``actual`` count and the mean ``forecast``, and the error's ``mean``, ``sd``, ``q5`` and
        ``q95`` over the draws. The error is NaN for a type that did not occur.
    """
    options, known = reserve.simulation.options, reserve.fit.plan.history
    if options.horizon_months is None or options.accidents_until is not None or reserve.fit.plan.arrivals is not None:
        raise InputError(
            "Errors by event type are for all reported claims up to a horizon; use a model without arrivals, and "
            "predict with horizon_months and without accidents_until."
        )
    end = add_months(reserve.fit.claims.valuation_date, options.horizon_months)
    if not isinstance(later, Claims) or later.valuation_date < end:
        raise InputError(f"later must be claims valued on {end:%Y-%m-%d} or after; read the ledger with such a date.")
    at_horizon = later.as_of(end)
    history = History.of(at_horizon)
    is_known = at_horizon._claims["claim_id"].isin(reserve.fit.claims._claims["claim_id"]).to_numpy()
    if is_known.sum() != known.n_claims or history.clock != known.clock:
        raise InputError("later lacks claims of the reserve, or has dates of another resolution; give the same book.")
    so_far = np.bincount(events(known)[2], minlength=4)
    actual = (np.bincount(events(history.subset(np.flatnonzero(is_known)))[2], minlength=4) - so_far)[1:]
    counts = reserve.draws["event_count"].transpose(..., "event_type")
    drawn = counts.sum([dim for dim in counts.dims if dim not in ("chain", "draw", "event_type")]).values.reshape(-1, 3)
    errors = 100 * (drawn / np.where(actual > 0, actual, np.nan) - 1)
    columns = {"actual": actual, "forecast": drawn.mean(0), "mean": errors.mean(0), "sd": errors.std(0)}
    columns["q5"], columns["q95"] = np.quantile(errors, [0.05, 0.95], axis=0)
    return pd.DataFrame(columns, pd.Index(EVENT_TYPES, name="event_type"))
