"""Writing files so that a failure leaves what was there before."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_reserve.errors import InputError

type PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, and move it onto ``path`` once it is complete and on disk."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist; create it or choose another.")
    if target.is_dir():
        raise InputError(f"{target} is a folder; give a file name.")
    scratch = _scratch_in(target.parent)
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into ``path`` only once all are complete."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file; give a folder.")
    target.mkdir(parents=True, exist_ok=True)
    folder = _scratch_in(target)
    folder.mkdir()
    try:
        yield folder
        written = sorted(folder.iterdir())
        for file in written:
            if (target / file.name).is_dir():
                raise InputError(f"{target / file.name} is a folder; move it or write elsewhere.")
        for file in written:
            file.replace(target / file.name)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _scratch_in(folder: Path) -> Path:
    """Not `tempfile`'s: on Windows what it makes is private to its owner, and stays so when it is moved."""
    return folder / f".unfinished-{os.urandom(8).hex()}"
