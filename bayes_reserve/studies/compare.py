"""`compare`: models side by side."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.arrays import resolve_seed
from bayes_reserve.display import Card, Displayed
from bayes_reserve.errors import InputError, quietly
from bayes_reserve.fit import Fit
from bayes_reserve.pointwise import SINGLE_PAYMENTS, log_likelihood
from bayes_reserve.reserve.options import Options

LARGEST_SHARED = 6  # longer parameters are curves, whose bands and centring differ between models


@dataclass(repr=False, eq=False)
class Comparison(Displayed):
    """The result of `compare`.

    Attributes
    ----------
    reserves : pandas.DataFrame
        Each model's reserve summary, by part and model.
    parameters : pandas.DataFrame
        The mean and sd of each parameter that two or more models have, by parameter and model.
    loo : pandas.DataFrame
        ``az.compare`` of each part of the data, by part and model. Ranks hold within one ``group`` of
        models, which explain the same observations.
    notes, warnings : list of str
        What could not be compared, and each model's own warnings.
    """

    reserves: pd.DataFrame
    parameters: pd.DataFrame
    loo: pd.DataFrame
    notes: list[str]
    warnings: list[str]

    def _card(self) -> Card:
        tables = {
            "Reserves": self.reserves.filter(regex="^(?!mcse)"),
            "Shared parameters": self.parameters,
            "PSIS-LOO": self.loo,
        }
        return Card("Comparison", {}, {name: t for name, t in tables.items() if len(t)}, self.notes, self.warnings)


def compare(
    fits: Mapping[str, Fit],
    *,
    horizon_months: int | None = None,
    draws: int | None = None,
    random_seed: int | None = None,
) -> Comparison:
    """Lay fits side by side: their reserves, their shared parameters, and PSIS-LOO by part.

    Parameters
    ----------
    fits : mapping of str to Fit
        Two or more.
    horizon_months, draws, random_seed : int, optional
        As for `Fit.predict`.

    Returns
    -------
    Comparison
    """
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("Give two or more fits by name, as in compare({'dynamic': fit, 'hawkes': other}).")
    seed = resolve_seed(random_seed)
    with quietly():
        reserves = {
            name: fit.predict(horizon_months=horizon_months, draws=draws, random_seed=seed)
            for name, fit in fits.items()
        }
    summaries = pd.concat(
        {name: pd.DataFrame(reserve.summary()) for name, reserve in reserves.items()}, names=["model"]
    )
    order = list(product(summaries.index.unique("part"), fits))
    notes = [
        f"{name} models {'IBNR' if 'ibnr' in r.draws else 'RBNS'} alone, so its total is not comparable."
        for name, r in reserves.items()
        if not {"rbns", "ibnr"} <= set(r.draws)
    ]
    if len({fit.claims._hash() for fit in fits.values()}) > 1:
        notes.append("These fits are not all of the same claims and valuation date.")
    loo = _loo(fits, notes)
    alerts = [f"{name}: {text}" for name, reserve in reserves.items() for text in reserve.warnings]
    return Comparison(summaries.swaplevel().loc[order], _shared_parameters(fits), loo, notes, alerts)


def _shared_parameters(fits: Mapping[str, Fit]) -> pd.DataFrame:
    rows = []
    for model, fit in fits.items():
        for name, values in fit.idata["posterior"].data_vars.items():
            if np.prod(values.shape[2:]) <= LARGEST_SHARED and not str(name).endswith("_coefficients"):
                flat = values.to_numpy().reshape(values.shape[0] * values.shape[1], -1)
                cells = product(*(values[dim].to_numpy() for dim in values.dims[2:]))
                for labels, column in zip(cells, flat.T, strict=True):
                    parameter = f"{name}[{', '.join(map(str, labels))}]" if labels else name
                    rows.append((parameter, model, column.mean(), column.std()))
    table = pd.DataFrame(rows, columns=["parameter", "model", "mean", "sd"])
    shared = table[table.duplicated("parameter", keep=False)]
    return shared.sort_values("parameter", kind="stable").set_index(["parameter", "model"])


def _pointwise(fit: Fit) -> xr.Dataset:
    """PyMC's own log-likelihood group is in each model's own terms, and cannot be compared."""
    stored = fit.idata["log_likelihood"].to_dataset() if "log_likelihood" in fit.idata else xr.Dataset()
    if stored and all("data" in terms.attrs for terms in stored.values()):
        return stored
    return log_likelihood(fit.explanation(Options(seed=0)))


def _loo(fits: Mapping[str, Fit], notes: list[str]) -> pd.DataFrame:
    terms = {name: _pointwise(fit) for name, fit in fits.items()}
    notes += [f"{name}: {SINGLE_PAYMENTS}" for name, fit in fits.items() if fit.plan.steps is not None]
    notes += [f"{name}: {why}" for name in fits for why in terms[name].attrs.get("left_out", "").splitlines()]
    tables = []
    for part in ("arrivals", "development", "amounts"):
        groups: dict[str, list[str]] = {}
        for name in fits:
            if part in terms[name]:
                groups.setdefault(terms[name][part].attrs["data"], []).append(name)
        if len(groups) > 1:
            sides = " and ".join(f"({', '.join(names)})" for names in groups.values())
            notes.append(f"For {part}, {sides} explain different data, so they are not ranked against each other.")
        for group, names in enumerate(names for names in groups.values() if len(names) > 1):
            tables.append(
                _ranking({name: terms[name][part] for name in names}, part, notes).assign(part=part, group=group)
            )
    if not tables:
        return pd.DataFrame(index=pd.MultiIndex.from_tuples([], names=["part", "model"]))
    return pd.concat(tables).rename_axis("model").set_index("part", append=True).swaplevel()


def _ranking(terms: dict[str, xr.DataArray], part: str, notes: list[str]) -> pd.DataFrame:
    first = next(iter(terms.values()))
    if first.shape[-1] < first.attrs["observations"]:
        notes.append(
            f"LOO of {part} is on the same {first.shape[-1]:,} of {first.attrs['observations']:,} observations."
        )
    scores = {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the notes say the same, for each model
        for name, values in terms.items():
            # A term that never varies has no tail to smooth, and ArviZ refuses it.
            jitter = 1e-9 * np.random.default_rng(0).standard_normal(values.shape[:2])[..., None]
            tree = xr.DataTree.from_dict({"log_likelihood": (values + jitter).to_dataset(name=part)})
            scores[name] = az.loo(tree, pointwise=True, reff=1.0)
            if (poor := int((scores[name].pareto_k > scores[name].good_k).sum())) > 0:
                notes.append(
                    f"LOO of {part} is unreliable for {name} at {poor:,} of {values.shape[-1]:,} terms (high k)."
                )
        return az.compare(scores, round_to="none")
