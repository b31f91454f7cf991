"""Bayesian claim-by-claim insurance reserving."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_reserve._version import __version__ as __version__
from bayes_reserve.garbage import rare_collections

if TYPE_CHECKING:
    from bayes_reserve import arrivals as arrivals
    from bayes_reserve import classical as classical
    from bayes_reserve import development as development
    from bayes_reserve import papers as papers
    from bayes_reserve import plots as plots
    from bayes_reserve import severity as severity
    from bayes_reserve.claims.claims import Claims as Claims
    from bayes_reserve.errors import InputError as InputError
    from bayes_reserve.errors import ReserveWarning as ReserveWarning
    from bayes_reserve.evaluation.backtest import backtest as backtest
    from bayes_reserve.evaluation.batch import fit_many as fit_many
    from bayes_reserve.evaluation.compare import compare as compare
    from bayes_reserve.fit import Fit as Fit
    from bayes_reserve.fit import load_fit as load_fit
    from bayes_reserve.model import Model as Model
    from bayes_reserve.reading.read import read_claims as read_claims
    from bayes_reserve.reserve.reserve import Reserve as Reserve

# Names load on first use, so that reading a ledger or asking for help never waits for PyMC.
_OBJECTS = {
    "Claims": "claims.claims",
    "Fit": "fit",
    "InputError": "errors",
    "Model": "model",
    "Reserve": "reserve.reserve",
    "ReserveWarning": "errors",
    "backtest": "evaluation.backtest",
    "compare": "evaluation.compare",
    "fit_many": "evaluation.batch",
    "load_fit": "fit",
    "read_claims": "reading.read",
}
_MODULES = ("arrivals", "classical", "development", "papers", "plots", "severity")
__all__ = [*_OBJECTS, *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with rare_collections():
        module = import_module(f"{__name__}.{_OBJECTS.get(name, name)}")
    return module if name in _MODULES else getattr(module, name)


def __dir__() -> list[str]:
    return sorted(__all__)
