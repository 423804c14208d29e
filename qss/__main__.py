"""`python -m qss`."""

import sys

from qss.cli import main

if __name__ == "__main__":
    sys.exit(main())
