"""Execute the notebooks: `make test-notebooks`.

As a script, this executes the notebooks that it is given and saves their outputs.
"""

import base64
import io
import json
import os
import re
import sys
import tempfile
from pathlib import Path
from unittest import mock

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from PIL import Image

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
MAX_BYTES = 250_000
PATH_OR_ADDRESS = re.compile(r"(?<![\w)²])/\w+/|\w:\\|://|\d+(\.\d+){3}|0x[0-9a-f]{6}")


def execute(notebook):
    """Run all cells in a scratch folder, with this interpreter as the kernel."""
    with tempfile.TemporaryDirectory() as scratch:
        spec = Path(scratch, "kernels", "running", "kernel.json")
        spec.parent.mkdir(parents=True)
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        spec.write_text(json.dumps(dict(argv=argv, display_name="", language="python")))
        environment = dict(
            JUPYTER_PATH=scratch,
            JUPYTER_RUNTIME_DIR=scratch,
            IPYTHONDIR=scratch,
            MPLBACKEND="module://matplotlib_inline.backend_inline",
            KWANT_PARACRYSTAL_PROGRESS="0",
            PYTHONWARNINGS="ignore:MUMPS is not available",
        )
        with mock.patch.dict(os.environ, environment):
            NotebookClient(
                notebook,
                kernel_name="running",
                timeout=900,
                record_timing=False,
                coalesce_streams=True,
                resources=dict(metadata=dict(path=scratch)),
            ).execute()
    return notebook


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def blemishes(notebook):
    """Return the outputs that hold a warning, or a path or address of the machine."""
    found = []
    for output in outputs(notebook):
        parts = output.get("data", {"text/plain": output.get("text", "")})
        text = "".join(str(parts[kind]) for kind in parts if kind != "image/png")
        if "font cache" in text:  # Matplotlib's notice on a new machine
            continue
        if output.get("name") == "stderr" or PATH_OR_ADDRESS.search(text):
            found.append(text)
    return found


def save(notebook, path):
    """Write the notebook with palette images, and with no version of anything."""
    for output in outputs(notebook):
        if png := output.get("data", {}).get("image/png"):
            image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
            small = io.BytesIO()
            image = image.quantize(255, Image.Quantize.MAXCOVERAGE)
            image.save(small, "PNG", optimize=True)
            output.data["image/png"] = base64.b64encode(small.getvalue()).decode()
    notebook.metadata = dict(
        kernelspec=dict(display_name="Python 3", language="python", name="python3"),
        language_info=dict(name="python"),
    )
    nbformat.write(notebook, path)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_is_saved_whole_small_and_clean(path):
    notebook = nbformat.read(path, 4)
    counts = [c.execution_count for c in notebook.cells if c.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))
    assert blemishes(notebook) == []
    assert path.stat().st_size < MAX_BYTES


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_runs_without_a_warning(path):
    """The notebooks assert their own physics."""
    assert blemishes(execute(nbformat.read(path, 4))) == []


def test_the_checks_see_what_they_should():
    sources = [
        "import sys, warnings; print(sys.prefix)",
        "warnings.warn('doubt')",
        "print('1.00 e²/h')",
        "assert False",
    ]
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(source) for source in sources]
    )
    with pytest.raises(CellExecutionError):
        execute(notebook)
    prefix, warning = blemishes(notebook)
    assert prefix.strip() == sys.prefix
    assert "doubt" in warning


if __name__ == "__main__":
    for name in sys.argv[1:]:
        executed = execute(nbformat.read(name, 4))
        if found := blemishes(executed):
            sys.exit(f"{name} is not saved, because of this output:\n{found[0]}")
        save(executed, name)
