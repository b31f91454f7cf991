"""The model files that ship with the package. Listing them needs no PyMC."""

import tomllib
from pathlib import Path
from typing import Any

from bayes_reserve.errors import InputError
from bayes_reserve.files import PathLike

DEFAULT_MODEL = "marked-poisson"
MODEL_FORMAT = 1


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
