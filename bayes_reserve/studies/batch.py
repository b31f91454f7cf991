"""`fit_many`: a batch of fits, here or on any executor."""

from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from typing import Any

from bayes_reserve.arrays import resolve_seed
from bayes_reserve.claims.claims import Claims
from bayes_reserve.errors import InputError, quietly, warn
from bayes_reserve.files import PathLike
from bayes_reserve.fit import Fit
from bayes_reserve.model import Model, as_model, check_sampling, require_claims
from bayes_reserve.studies.jobs import run_jobs


def fit_many[Key: Hashable](
    jobs: Mapping[Key, tuple[Model | PathLike, Claims]],
    *,
    executor: Executor | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    **sampling: Any,
) -> dict[Key, Fit | Exception]:
    """Fit many models to many sets of claims. Each fit equals that of `Model.fit` with the same seed.

    Parameters
    ----------
    jobs : mapping
        A ``(model, claims)`` pair for each key of your choice. The model may be a name.
    executor : concurrent.futures.Executor, optional
        Runs the fits. The results are the same as without one.
    random_seed : int, optional
    progressbar : bool
    **sampling
        For `Model.fit`: ``draws``, ``tune``, ``chains``, ``target_accept``, ``nuts_sampler``.

    Returns
    -------
    dict
        By key, the fit or, with a warning, the error that stopped it.
    """
    check_sampling(sampling)
    if not isinstance(jobs, Mapping) or not all(
        isinstance(job, tuple | list) and len(job) == 2 for job in jobs.values()
    ):
        raise InputError("Give the jobs as {key: (model, claims)}.")
    options = sampling | {"random_seed": resolve_seed(random_seed), "progressbar": False}
    ready = {key: (as_model(model), require_claims(claims), options) for key, (model, claims) in jobs.items()}
    results = dict(run_jobs(_fit, ready, executor, "Fitting" if progressbar else None))
    for key, result in results.items():
        for message in [f"the fit failed: {result}"] if isinstance(result, Exception) else result.warnings:
            warn(f"{key}: {message}")
    return {key: results[key] for key in jobs}


@quietly()
def _fit(job: tuple[Model, Claims, dict[str, Any]]) -> Fit:
    model, claims, options = job
    return model.fit(claims, **options)
