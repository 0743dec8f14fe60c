"""``python -m esbm_dispatch`` is the ``esbm-grid`` command."""

from .commands.cli import main

if __name__ == "__main__":
    main()
