"""Rerun notebooks and store their outputs. With no arguments, all of them."""

import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in [Path(name) for name in sys.argv[1:]] or sorted(Path("notebooks").glob("*.ipynb")):
    print(path, flush=True)
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, timeout=1800, record_timing=False, resources={"metadata": {"path": scratch}}).execute()
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("data", {}).get("text/plain", "").startswith("Fitted in "):
                cell.outputs.remove(output)  # the time of one run on one machine
            if output.get("name") == "stderr":
                # A warning begins with the path of the file that raised it, which means nothing elsewhere.
                output["text"] = re.sub(r"(?m)^\S+\.py:\d+: ", "", output["text"])
    nbformat.write(notebook, path)
