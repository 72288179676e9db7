"""Run the command line as ``python -m casanova``."""

import sys

from casanova.cli import main

if __name__ == "__main__":
    sys.exit(main())
