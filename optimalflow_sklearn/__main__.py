"""Run the command line as ``python -m optimalflow_sklearn``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
