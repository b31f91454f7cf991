"""Bayesian claim-by-claim insurance reserving."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_reserve._version import __version__ as __version__
from bayes_reserve.backend.caches import redirect_unwritable_caches
from bayes_reserve.garbage import rare_collections

if TYPE_CHECKING:
    from bayes_reserve import arrivals as arrivals
    from bayes_reserve import classical as classical
    from bayes_reserve import development as development
    from bayes_reserve import papers as papers
    from bayes_reserve import plots as plots
    from bayes_reserve import severity as severity
    from bayes_reserve.block_check import check_block as check_block
    from bayes_reserve.blocks.parameters import Parameters as Parameters
    from bayes_reserve.blocks.protocol import Arrivals as Arrivals
    from bayes_reserve.blocks.protocol import Development as Development
    from bayes_reserve.blocks.protocol import Severity as Severity
    from bayes_reserve.blocks.states import ClaimStates as ClaimStates
    from bayes_reserve.blocks.window import Window as Window
    from bayes_reserve.claims.claims import Claims as Claims
    from bayes_reserve.errors import InputError as InputError
    from bayes_reserve.errors import ReserveWarning as ReserveWarning
    from bayes_reserve.fit import Fit as Fit
    from bayes_reserve.fit import load_fit as load_fit
    from bayes_reserve.model import Model as Model
    from bayes_reserve.reading.read import read_claims as read_claims
    from bayes_reserve.reserve.judgement import Judgement as Judgement
    from bayes_reserve.reserves import Reserve as Reserve
    from bayes_reserve.studies.backtest import backtest as backtest
    from bayes_reserve.studies.batch import fit_many as fit_many
    from bayes_reserve.studies.combine import combine as combine
    from bayes_reserve.studies.compare import compare as compare
    from bayes_reserve.yearend.movement import movement as movement

redirect_unwritable_caches()

# Names load on first use, so that reading a ledger or asking for help never waits for PyMC.
_OBJECTS = {
    # The three bases come by way of the shipped blocks, so that those hold their kinds before any user's class.
    "Arrivals": "spec",
    "Development": "spec",
    "Severity": "spec",
    "ClaimStates": "blocks.states",
    "Parameters": "blocks.parameters",
    "Window": "blocks.window",
    "Claims": "claims.claims",
    "Fit": "fit",
    "InputError": "errors",
    "Judgement": "reserve.judgement",
    "Model": "model",
    "Reserve": "reserves",
    "ReserveWarning": "errors",
    "backtest": "studies.backtest",
    "check_block": "block_check",
    "combine": "studies.combine",
    "compare": "studies.compare",
    "fit_many": "studies.batch",
    "load_fit": "fit",
    "movement": "yearend.movement",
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
