"""Checking that draws made elsewhere are of this PyMC model, and so of these claims and these priors."""

import hashlib

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from bayes_reserve.arrays import Array
from bayes_reserve.backend.compiled import BUILD_LOCK, UNCOMPILED
from bayes_reserve.backend.traces import data_groups
from bayes_reserve.errors import InputError

SAMPLE_DIMS = ("chain", "draw")
LOG_DENSITY_NAMES = ("lp", "logp")  # PyMC's and nutpie's
CHECKED_DRAWS = 7
ABSOLUTE_ROUNDING, RELATIVE_ROUNDING = 1e-3, 1e-9  # of a log density, between compiled and uncompiled code
# `Model.fit` rounds large regressions after the sampler has scored them, which can move the log density by a few.
# Another prior may move it no more, so such draws carry a checksum, which vouches for them in its place.
CHECKSUM, ROUNDED_DENSITY = "checksum", 20.0
CAUSES = "They are of other priors, other claims or another valuation date, or were changed after sampling."
REMEDY = "Pass the model and the claims that were sampled, or run pm.sample on model.build(claims) again."


def add_checksums(idata: xr.DataTree, origin: str) -> None:
    """``origin`` is any text that tells this model and these claims from others."""
    sums = _checksums(idata["posterior"].to_dataset(), origin)
    idata["sample_stats"][CHECKSUM] = xr.DataArray(sums, dims=SAMPLE_DIMS)


def _checksums(posterior: xr.Dataset, origin: str) -> Array:
    """One for each draw, so that they outlast thinning. The sums wrap around, and are the same on any machine."""
    shape = [posterior.sizes[dim] for dim in SAMPLE_DIMS]
    sums = np.full(shape, int(hashlib.sha256(origin.encode()).hexdigest()[:16], 16), np.uint64)
    for draws in posterior.values():
        bits = np.asarray(draws, float).view(np.uint64)
        sums += (bits ^ (bits >> 32)).sum(tuple(range(2, bits.ndim)))  # so that two changes of sign do not cancel
    return sums.view(np.int64)


def checked_draws(model: pm.Model, idata: xr.DataTree, origin: str) -> xr.DataTree:
    """A copy of ``idata`` with no warm-up, and with the model's variables alone in its posterior."""
    if not isinstance(idata, xr.DataTree):
        raise InputError(f"idata is a {type(idata).__name__}; pass all that pm.sample returned.")
    if "posterior" not in idata.children:
        raise InputError(
            f"idata has no posterior, only the groups {list(idata.children)}. A reserve cannot be drawn from the "
            "prior; pass the result of pm.sample."
        )
    posterior = _model_variables(model, idata["posterior"].to_dataset())
    _check_observed(model, idata)
    _check_dimensions(model, posterior)
    recorded, is_rounded = _recorded_density(idata, posterior), CHECKSUM in idata["sample_stats"]
    if is_rounded and not np.array_equal(idata["sample_stats"][CHECKSUM], _checksums(posterior, origin)):
        raise InputError(f"The draws do not match their checksums. {CAUSES} {REMEDY}")
    _check_density(model, posterior, recorded, is_rounded)
    groups = {name: group.to_dataset() for name, group in idata.children.items() if not name.startswith("warmup")}
    return xr.DataTree.from_dict(groups | {"posterior": posterior}).copy(deep=True).load()


def _model_variables(model: pm.Model, posterior: xr.Dataset) -> xr.Dataset:
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    unconstrained = {variable.name for variable in model.value_vars}
    missing = [name for name in names if name not in posterior]
    if foreign := [name for name in posterior if name not in {*names, *unconstrained}]:
        remedy = REMEDY if missing else f"{REMEDY} If they are deterministics that you added, drop them first."
        raise InputError(f"The posterior has variables that this model of these claims lacks: {foreign}. {remedy}")
    if missing:
        raise InputError(f"The posterior lacks {missing}. Sample without var_names. {REMEDY}")
    for name in names:
        if posterior[name].dims[:2] != SAMPLE_DIMS or 0 in posterior[name].shape[:2]:
            raise InputError(f"{name} has no draws by chain and draw; pass the posterior as pm.sample returned it.")
        if not np.isfinite(posterior[name].to_numpy()).all():
            raise InputError(f"Some draws of {name} are not finite, as when sampling is interrupted; sample again.")
    return posterior[names]


def _check_observed(model: pm.Model, idata: xr.DataTree) -> None:
    if "observed_data" not in idata.children:
        return  # the log density tells other data apart too, only less plainly
    theirs, ours = idata["observed_data"].to_dataset(), data_groups(model)["observed_data"]
    for name in sorted({*map(str, theirs), *map(str, ours)}):
        if name not in theirs or name not in ours or not _same(theirs[name].to_numpy(), ours[name].to_numpy(), 1e-9):
            raise InputError(
                f"The draws were fitted to other data: {name} differs. They are of other claims, another valuation "
                f"date or another model. {REMEDY}"
            )


def _check_dimensions(model: pm.Model, posterior: xr.Dataset) -> None:
    for name, draws in posterior.items():
        for axis, dim in enumerate(model.named_vars_to_dims.get(str(name)) or (), len(SAMPLE_DIMS)):
            if dim is None or (labels := model.coords[dim]) is None:
                continue
            if draws.dims[axis : axis + 1] != (dim,) or _texts(draws[dim].to_numpy()) != _texts(np.array(labels)):
                raise InputError(f"The draws of {name} differ from this model's along {dim}. {REMEDY}")


def _recorded_density(idata: xr.DataTree, posterior: xr.Dataset) -> Array:
    stats = idata["sample_stats"].to_dataset() if "sample_stats" in idata.children else xr.Dataset()
    name = next((name for name in LOG_DENSITY_NAMES if name in stats), None)
    if name is None:
        raise InputError(
            "idata has no log density (lp) in sample_stats, so its draws cannot be matched to this model. "
            "Sample with NUTS, and pass all that pm.sample returned."
        )
    if stats[name].dims != SAMPLE_DIMS or not all(np.array_equal(stats[dim], posterior[dim]) for dim in SAMPLE_DIMS):
        raise InputError("The posterior and sample_stats hold different draws; select from both, with idata.sel.")
    return stats[name].to_numpy()


def _check_density(model: pm.Model, posterior: xr.Dataset, recorded: Array, is_rounded: bool) -> None:
    """Priors, and data such as the time at risk, are in no observed variable. But each moves the log density."""
    evaluate, allowed = _Evaluator(model), ROUNDED_DENSITY if is_rounded else ABSOLUTE_ROUNDING
    for chain, of_chain in enumerate(recorded):  # chains can be joined from several runs
        agrees = []
        for draw in np.unique(np.linspace(0, len(of_chain) - 1, CHECKED_DRAWS).astype(int)):
            point = {str(name): draws.to_numpy()[chain, draw] for name, draws in posterior.items()}
            density, named = evaluate(point)
            agrees.append(
                np.isclose(density, of_chain[draw], rtol=RELATIVE_ROUNDING, atol=allowed)
                and (is_rounded or all(_same(point[name], value, 1e-5) for name, value in named.items()))
            )
        # A draw that was rounded onto the edge of its range cannot be evaluated again, so one may disagree.
        if sum(agrees) < max(1, len(agrees) - 1):
            raise InputError(
                "This model of these claims does not reproduce the sampler's draws and their log density. "
                f"{CAUSES} {REMEDY}"
            )


class _Evaluator:
    """From one draw's parameters to the log density that NUTS saw, and to the deterministics."""

    def __init__(self, model: pm.Model) -> None:
        self.free, self.derived = model.free_RVs, model.deterministics
        with BUILD_LOCK:
            unconstrained = [
                variable if transform is None else transform.forward(variable, *variable.owner.inputs)
                for variable in self.free
                for transform in [model.rvs_to_transforms[variable]]
            ]
            # Uncompiled, PyTensor adds at most 32 terms at once, and the default in steps has more.
            density = pt.stack([term.sum() for term in model.logp(sum=False)]).sum()
            outputs = [density, *model.replace_rvs_by_values(self.derived)]
            values = [model.rvs_to_values[variable] for variable in self.free]
            self.forward = pytensor.function(self.free, unconstrained, mode=UNCOMPILED, on_unused_input="ignore")
            self.density = pytensor.function(values, outputs, mode=UNCOMPILED, on_unused_input="ignore")

    def __call__(self, point: dict[str, Array]) -> tuple[float, dict[str, Array]]:
        try:
            with np.errstate(all="ignore"):
                density, *derived = self.density(*self.forward(*(point[variable.name] for variable in self.free)))
        except (ValueError, TypeError, AssertionError):  # a draw of another shape, or outside a prior's range
            return np.nan, {}
        return float(density), {variable.name: value for variable, value in zip(self.derived, derived, strict=True)}


def _same(theirs: Array, ours: Array, tolerance: float) -> bool:
    # ArviZ stores a single observation as a vector of one.
    theirs, ours = np.atleast_1d(theirs).astype(float), np.atleast_1d(ours).astype(float)
    scale = np.abs(np.nan_to_num(ours)).max(initial=0)
    return theirs.shape == ours.shape and np.allclose(theirs, ours, 0, tolerance * scale + 1e-12, equal_nan=True)


def _texts(labels: Array) -> list[str]:
    """Samplers store the same labels in different types."""
    return [str(label) for label in xr.DataArray(labels).to_index()]
