"""Whatever stops a run, earlier output stays whole."""

import os
import resource
import signal
import subprocess
import sys
import threading

import pytest

from bayes_reserve.files import atomic, atomic_folder


@pytest.mark.parametrize("name", ["fit.nc", "draws.csv", "draws.parquet", "draws.nc", "tables.xlsx"])
def test_a_write_that_runs_out_of_room(fit, reserve, tmp_path, name):
    path = tmp_path / name
    path.write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            fit.save(path) if name == "fit.nc" else reserve.export(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_a_folder_is_replaced_only_when_all_of_it_is_written(tmp_path):
    (tmp_path / "a").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path) as folder:
        (folder / "a").write_text("later")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_files_are_written_with_the_access_of_their_folder(tmp_path):
    """On Windows, a file that was made in a private folder stays private."""
    with atomic(tmp_path / "a") as scratch:
        scratch.write_text("whole")
        assert scratch.parent == tmp_path
    (tmp_path / "usual").mkdir()
    with atomic_folder(tmp_path) as folder:
        assert folder.stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_killed_process_leaves_nothing_that_looks_valid(tmp_path):
    (tmp_path / "draws.csv").write_text("earlier")
    script = (
        "import os; from bayes_reserve.files import atomic_folder\n"
        "with atomic_folder('.') as folder: (folder / 'draws.csv').write_text('later'); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGKILL
    assert [path.read_text() for path in tmp_path.iterdir() if not path.name.startswith(".unfinished-")] == ["earlier"]


def test_ctrl_c_in_the_sampler_never_returns_a_fit(fit, claims):
    timer = threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            fit.model.fit(claims, draws=200_000, chains=1, progressbar=False)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
