from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_notebook_runs(path, monkeypatch):
    monkeypatch.setenv("NOTEBOOK_DRAWS", "100")
    book = NotebookClient(nbformat.read(path, 4), timeout=400, resources={"metadata": {"path": FOLDER}}).execute()
    shown = {kind for cell in book.cells for output in cell.get("outputs", []) for kind in output.get("data", {})}
    assert "text/html" in shown  # a table of results
