"""The log prior and the log-likelihood of each draw, as they were sampled."""

import pymc as pm
import xarray as xr

from bayes_reserve.errors import InputError


def log_densities(model: pm.Model, posterior: xr.Dataset) -> xr.DataTree:
    if model.potentials:
        raise InputError(
            f"The model has the potentials {[each.name for each in model.potentials]}, which PyMC counts as neither "
            "prior nor likelihood. Declare each as a prior or as an observed variable, such as a pm.CustomDist."
        )
    if missing := [each.name for each in model.free_RVs if each.name not in posterior]:
        raise InputError(f"This fit has no draws of {missing}, as an earlier release made it. Fit the model again.")
    tree = xr.DataTree.from_dict({"posterior": posterior})
    pm.compute_log_prior(tree, model=model, progressbar=False)
    pm.compute_log_likelihood(tree, model=model, progressbar=False)
    return tree
