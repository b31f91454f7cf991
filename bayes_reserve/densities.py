"""The log prior and the log-likelihood of each draw, as they were sampled."""

import pymc as pm
import xarray as xr

from bayes_reserve.errors import InputError


def log_densities(model: pm.Model, posterior: xr.Dataset, *, compiled: bool) -> xr.DataTree:
    if model.potentials:
        raise InputError(
            f"The model has the potentials {[each.name for each in model.potentials]}, which PyMC counts as neither "
            "prior nor likelihood. Declare each as a prior or as an observed variable, such as a pm.CustomDist."
        )
    if missing := [each.name for each in model.free_RVs if each.name not in posterior]:
        raise InputError(f"This fit has no draws of {missing}, as an earlier release made it. Fit the model again.")
    tree = xr.DataTree.from_dict({"posterior": posterior})
    for add in (pm.stats.compute_log_prior, pm.stats.compute_log_likelihood):
        add(tree, model=model, progressbar=False, compile_kwargs={} if compiled else {"mode": "FAST_COMPILE"})
    return tree
