import subprocess
import sys
import zipfile

import nbformat
from nbclient import NotebookClient

import bayes_reserve as br
from tests.helpers import ROOT


def test_the_public_names_are_deliberate():
    objects = ["Claims", "Fit", "InputError", "Model", "Reserve", "ReserveWarning"]
    objects += ["Arrivals", "ClaimStates", "Development", "Parameters", "Severity", "Window", "check_block"]
    objects += ["Judgement", "combine", "movement"]
    modules = ["arrivals", "classical", "development", "papers", "plots", "severity"]
    assert dir(br) == sorted([*objects, *modules, "backtest", "compare", "fit_many", "load_fit", "read_claims"])
    assert all(getattr(br, name).__doc__ for name in dir(br))


def test_the_wheel_carries_the_model_files(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT], check=True)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {f"bayes_reserve/{path.relative_to(ROOT)}" for path in (ROOT / "models").rglob("*.toml")} <= set(names)


def test_the_quickstart_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "quickstart.ipynb", as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert (tmp_path / "draws.parquet").exists()
