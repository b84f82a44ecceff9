"""Lets `python -m rsrpa_gpu` stand for the rsrpa command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
