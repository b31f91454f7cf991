"""Finding room for compiled code when the home folder is read-only. This must run before PyTensor is imported."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

NOTES: list[str] = []


def redirect_unwritable_caches() -> None:
    """Point PyTensor and Numba at a private temporary folder, unless they can write or the user chose a folder."""
    home = Path(os.environ.get("HOME") or os.path.expanduser("~"))
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    usual = Path(local, "PyTensor") if local else home / ".pytensor"
    move_pytensor = "pytensor" not in sys.modules and not _pytensor_folder_is_chosen() and not _is_writable(usual)
    # Numba tries the package's own folder, and then the user's.
    users = Path(local or os.environ.get("XDG_CACHE_HOME") or home / ".cache", "numba")
    move_numba = not (
        os.environ.get("NUMBA_CACHE_DIR")
        or _is_writable(Path(__file__).with_name("__pycache__"))
        or _is_writable(users)
    )
    if not (move_pytensor or move_numba):
        return
    # The cache holds pickles, so its folder must have a name that no other user can foresee.
    folder = Path(tempfile.mkdtemp(prefix="bayes_reserve-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if move_pytensor:
        flags = os.environ.get("PYTENSOR_FLAGS", "")
        os.environ["PYTENSOR_FLAGS"] = f'{flags},base_compiledir="{(folder / "pytensor").as_posix()}"'.lstrip(",")
    if move_numba:
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "numba")
    NOTES.append(
        "The home folder is read-only, so compiled code lasts only as long as this process. To keep it, set "
        "PYTENSOR_FLAGS=base_compiledir=<folder> and NUMBA_CACHE_DIR=<folder> to a folder of your own."
    )


def _pytensor_folder_is_chosen() -> bool:
    settings = [os.environ.get("PYTENSOR_FLAGS", "")]
    for file in [*os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep), "~/.pytensorrc.txt"]:
        with suppress(OSError):
            settings.append(Path(os.path.expanduser(file)).read_text(encoding="utf-8", errors="replace"))
    return any("base_compiledir" in text for text in settings)


def _is_writable(folder: Path) -> bool:
    """Found by trying, since on Windows a folder's mode does not tell."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        probe = nearest / f".probe-{os.urandom(8).hex()}"
        probe.touch(exist_ok=False)
        probe.unlink()
    except (OSError, StopIteration):
        return False
    return True
