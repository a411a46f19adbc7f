"""`python -m jaxlim`."""

import sys

from jaxlim.cli import main

if __name__ == "__main__":
    sys.exit(main())
