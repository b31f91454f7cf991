"""`backtest`: cut the history, refit, forecast, and score against what happened."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from types import CodeType
from typing import Any

import pandas as pd

from bayes_reserve._version import __version__
from bayes_reserve.arrays import resolve_seed, seed_for
from bayes_reserve.blocks.kinds import is_shipped
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import DateLike, add_months, day_number, to_date
from bayes_reserve.errors import InputError, quietly, require_count, warn
from bayes_reserve.evaluation.outcomes import forecasts, outcomes_for
from bayes_reserve.evaluation.scores import score
from bayes_reserve.files import PathLike, atomic
from bayes_reserve.model import Model, as_model, check_sampling, require_claims
from bayes_reserve.studies.jobs import run_jobs
from bayes_reserve.studies.triangle_scores import CHAIN_LADDER, Rows, left_out, methods_for, triangle_scores

CHECKPOINT_FORMAT = 1
TARGETS = {"paid": "total", "ibnr": "ibnr", "rbns": "rbns", "late_count": "late_count", "incurred": "incurred"}
COLUMNS = [
    "model", "valuation_date", "horizon_months", "target", "outcome", "mean", "q05", "q95", "covered", "error", "pit",
    "crps", "max_r_hat", "divergence_share", "warnings", "failure",
]  # fmt: skip


@dataclass(frozen=True)
class Case:
    model: Model | str  # or the name of a triangle method
    claims: Claims
    date: pd.Timestamp
    horizon_months: int
    seed: int
    sampling: dict[str, Any]


def backtest(
    model: Model | PathLike | Sequence[Model | PathLike] | Mapping[str, Model | PathLike],
    claims: Claims,
    *,
    valuation_dates: Iterable[DateLike],
    horizon_months: int = 12,
    chain_ladder: bool = True,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    **sampling: Any,
) -> pd.DataFrame:
    """Refit at past valuation dates, and set each forecast against what then happened.

    Parameters
    ----------
    model : Model, name, or a sequence or mapping of them
    claims : Claims
        Its own valuation date is the end of the data. No horizon may run past it.
    valuation_dates : iterable of str or date
        On loss runs, each date and the end of its horizon must be the date of a run.
    horizon_months : int
    chain_ladder : bool
        Also score the triangle methods: the ODP bootstrap and, with a history of case estimates, the incurred
        chain ladder and Dahms' method. Their triangles are quarterly (monthly, if the horizon needs them).
        On loss runs they take a period that fits them, and are left out with a warning where none does.
    checkpoint : str or path, optional
        A folder that keeps each finished case, so that the same call resumes after an interruption.
    executor : concurrent.futures.Executor, optional
        Runs the cases. The result is the same as without one.
    random_seed : int, optional
    progressbar : bool
    **sampling
        For `Model.fit`: ``draws``, ``tune``, ``chains``, ``target_accept``, ``nuts_sampler``.

    Returns
    -------
    pandas.DataFrame
        One row for each model, date and target (``paid``, ``ibnr``, ``rbns``, ``late_count``, ``incurred``),
        with the ``outcome``, the forecast's ``mean``, ``q05`` and ``q95``, and ``covered``, ``error``, ``pit`` and
        ``crps``. A failed fit has one row, with its reason in ``failure``. ``incurred`` is the payments within
        the horizon plus the case estimates at its end, for the models and methods that forecast those.
    """
    require_count("horizon_months", horizon_months)
    check_sampling(sampling)
    dates, seed = _dates(require_claims(claims), valuation_dates, horizon_months), resolve_seed(random_seed)
    methods = methods_for(claims) if chain_ladder else []
    models: dict[str, Model | str] = {**_named(model, {CHAIN_LADDER, *methods}), **{name: name for name in methods}}
    absent = left_out(claims, dates, horizon_months) if chain_ladder else {}
    reasons = {date: dict.fromkeys(why for (_, day), why in absent.items() if day == date) for date in dates}
    cases = {
        (name, date): Case(each, claims, date, horizon_months, seed_for(seed, str(day_number(date))), sampling)
        for name, each in models.items()
        for date in dates
        if isinstance(each, Model) or (name, date) not in absent
    }
    files = {} if checkpoint is None else _checkpoint_files(Path(checkpoint), cases, claims._hash(), random_seed)
    results = {key: stored for key, file in files.items() if (stored := _read_checkpoint(file))}
    waiting, failures = {key: case for key, case in cases.items() if key not in results}, []
    for key, rows in run_jobs(_run, waiting, executor, "Backtesting" if progressbar else None):
        if isinstance(rows, Exception):
            results[key] = [{"failure": f"{type(rows).__name__}: {rows}"}]
            failures.append(f"{key[0]} failed at {key[1]:%Y-%m-%d}: {rows}")
            continue
        results[key] = rows
        if key in files:
            with atomic(files[key]) as scratch:
                scratch.write_text(json.dumps({"format_version": CHECKPOINT_FORMAT, "rows": rows}))
    for message in [*dict.fromkeys(absent.values()), *failures]:
        warn(message)
    for (_, date), rows in results.items():
        for row in rows if reasons[date] else []:
            row["warnings"] = " ".join([row.get("warnings") or "", *reasons[date]]).strip()
    about = {key: {"model": key[0], "valuation_date": key[1], "horizon_months": horizon_months} for key in cases}
    table = pd.DataFrame([about[key] | row for key in cases for row in results[key]], columns=COLUMNS)
    return table.astype({"covered": "boolean", "warnings": "str", "failure": "str"})


def _named(model: Any, taken: set[str]) -> dict[str, Model]:
    if isinstance(model, Mapping):
        named = [(str(name), as_model(each)) for name, each in model.items()]
    else:
        named = [(each.name, each) for each in map(as_model, model if isinstance(model, list | tuple) else [model])]
    if not named or len(dict(named).keys() - taken) < len(named):
        raise InputError("Give one or more models with distinct names, for example as {'name': model}.")
    return dict(named)


def _dates(claims: Claims, given: Any, horizon_months: int) -> list[pd.Timestamp]:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    dates = sorted({to_date(date, "A date in valuation_dates") for date in listed})
    if not dates:
        raise InputError("valuation_dates is empty; give at least one date.")
    if (end := add_months(dates[-1], horizon_months)) > claims.valuation_date:
        raise InputError(
            f"The horizon from {dates[-1]:%Y-%m-%d} ends on {end:%Y-%m-%d}, past the end of the data on "
            f"{claims.valuation_date:%Y-%m-%d}. Choose an earlier date or a shorter horizon."
        )
    for date in dates:
        claims._check_cut(date)
        if claims.evaluation_dates:
            _check_horizon_end(claims.evaluation_dates, date, horizon_months)
    return dates


def _check_horizon_end(runs: Sequence[pd.Timestamp], date: pd.Timestamp, horizon_months: int) -> None:
    if (end := add_months(date, horizon_months)) in runs:
        return
    gaps = ((run.year - date.year) * 12 + run.month - date.month for run in runs)
    fitting = [months for months in gaps if months > 0 and add_months(date, months) in runs]
    nearest = sorted(sorted(fitting, key=lambda months: abs(months - horizon_months))[:2])
    remedy = f"Use a horizon of {' or '.join(map(str, nearest))} months." if nearest else "Choose another date."
    raise InputError(
        f"The horizon from {date:%Y-%m-%d} ends on {end:%Y-%m-%d}, between two loss runs, so what had been paid by "
        f"then is unknown. {remedy}"
    )


def _checkpoint_files[Key](folder: Path, cases: dict[Key, Case], data: str, seed: int | None) -> dict[Key, Path]:
    """A file's name holds all that its result depends on, so a changed case is never resumed from an old one."""
    folder.mkdir(parents=True, exist_ok=True)

    def name(case: Case) -> str:
        inputs: list[Any] = [__version__, data, case.horizon_months, seed, case.sampling]
        inputs += [case.model._spec(), *_own_code(case.model)] if isinstance(case.model, Model) else [case.model]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True, default=str).encode()).hexdigest()
        return f"{case.date:%Y-%m-%d}-{digest[:20]}.json"

    return {key: folder / name(case) for key, case in cases.items()}


def _own_code(model: Model) -> list[Any]:
    """The methods of any blocks of the user's own, which may be edited between two runs. A notebook keeps no source."""

    def described(item: Any) -> Any:
        if isinstance(item, CodeType):
            return [item.co_code.hex(), item.co_names, [described(constant) for constant in item.co_consts]]
        return sorted(map(repr, item)) if isinstance(item, frozenset) else repr(item)

    return [
        [name, described(code)]
        for block in (model.arrivals, model.development, model.severity)
        for base in type(block).__mro__
        if block is not None and not is_shipped(base)
        for name, method in vars(base).items()
        if not name.startswith("__") and (code := getattr(getattr(method, "__func__", method), "__code__", None))
    ]


def _read_checkpoint(file: Path) -> Rows | None:
    """None if the case must be run (again)."""
    try:
        stored = json.loads(file.read_text())
        return stored["rows"] if stored["format_version"] == CHECKPOINT_FORMAT else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


@quietly()
def _run(case: Case) -> Rows:
    if isinstance(case.model, str):
        return triangle_scores(case.model, case.claims, case.date, case.horizon_months, case.seed)
    known, months = case.claims.as_of(case.date), case.horizon_months
    fit = case.model.fit(known, random_seed=case.seed, progressbar=False, **case.sampling)
    reserve = fit.predict(horizon_months=months, random_seed=case.seed)
    drawn = forecasts(reserve.draws)
    happened = outcomes_for(fit.plan, case.claims, case.date, add_months(case.date, months))
    if drawn["rbns"] is None or drawn["ibnr"] is None:
        drawn["total"] = None  # one part alone is no forecast of all that is paid
    quality = {
        "max_r_hat": fit.convergence.max_r_hat,
        "divergence_share": fit.convergence.divergences / fit.convergence.draws,
        "warnings": " ".join(reserve.warnings) or None,
    }
    return [
        {"target": target} | score(draws.to_numpy(), happened[part]) | quality
        for target, part in TARGETS.items()
        if (draws := drawn[part]) is not None
    ]
