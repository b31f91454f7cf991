"""The model and parameter files that ship with the package. Listing them needs no PyMC."""

import tomllib
from pathlib import Path
from typing import Any

from bayes_reserve.errors import InputError
from bayes_reserve.files import PathLike

DEFAULT_MODEL = "dynamic"
EXAMPLE_BOOK = "case-estimates"  # the parameters of the demo, and of the simulate command with no options
MODEL_FORMAT = 1
PARAMETERS_FORMAT = 1


def models_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    return package / "models" if (package / "models").is_dir() else package.parent / "models"


def model_names() -> list[str]:
    return sorted(path.stem for path in models_folder().glob("*.toml"))


def model_path(name: PathLike) -> Path:
    path = models_folder() / f"{name}.toml" if name in model_names() else Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"There is no model {str(name)!r}; give a TOML file or one of {', '.join(model_names())}.")
    return path


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not a TOML file in UTF-8: {error}. Correct it.") from None


def read_model_file(name: PathLike) -> dict[str, Any]:
    path = model_path(name)
    return {"name": path.stem} | read_toml(path)


def parameter_sets() -> list[str]:
    return sorted(path.stem for path in (models_folder() / "parameters").glob("*.toml"))


def read_parameters(name: str) -> dict[str, Any]:
    """A model's name stands for the set that names it as its default."""
    sets = {known: read_toml(models_folder() / "parameters" / f"{known}.toml") for known in parameter_sets()}
    for known, stated in sets.items():
        if name == known or name in stated.get("default_for", []):
            return stated
    path = Path(name)
    if not path.is_file():
        raise InputError(
            f"There are no parameters {name!r}; give values, a TOML file or one of {', '.join(parameter_sets())}."
        )
    stated = read_toml(path)
    if stated.get("format_version") != PARAMETERS_FORMAT or not isinstance(stated.get("values"), dict):
        raise InputError(f"{path} needs 'format_version = {PARAMETERS_FORMAT}' and a [values] table; add them.")
    return stated


def parameters(name: str) -> dict[str, Any]:
    """Return a named set of parameter values, to change and pass to `Model.simulate`.

    Parameters
    ----------
    name : str
        A name from ``bayes-reserve simulate --help``, or the path of a file like those in ``models/parameters``.

    Returns
    -------
    dict
    """
    return dict(read_parameters(name)["values"])
