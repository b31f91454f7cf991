"""Writing files so that a failure leaves what was there before."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_reserve.errors import InputError

type PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, and move it onto ``path`` once it is complete and on disk."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist; create it or choose another.")
    if target.is_dir():
        raise InputError(f"{target} is a folder; give a file name.")
    with _scratch_folder(target.parent) as folder:
        scratch = folder / "unfinished"
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into ``path`` only once all are complete."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file; give a folder.")
    target.mkdir(parents=True, exist_ok=True)
    with _scratch_folder(target) as folder:
        yield folder
        written = sorted(folder.iterdir())
        for file in written:
            if (target / file.name).is_dir():
                raise InputError(f"{target / file.name} is a folder; move it or write elsewhere.")
        for file in written:
            file.replace(target / file.name)


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
