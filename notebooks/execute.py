"""Runs every notebook in a fresh kernel and stores its outputs. Figures go to ./figures."""

import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

# A kernel's ports are chosen before they are bound, so another program can take one in between.
KERNEL = Config(KernelManager={"transport": "ipc" if os.name == "posix" else "tcp"})

if __name__ == "__main__":
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        options = {"timeout": 240, "record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, config=KERNEL, **options).execute()
        nbformat.write(notebook, path)
