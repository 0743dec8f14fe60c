"""Runs every notebook in a fresh kernel and stores its outputs. Figures go to ./figures."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=240, record_timing=False, coalesce_streams=True).execute()
        nbformat.write(notebook, path)
