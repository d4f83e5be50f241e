"""`python -m tvflow_fenicsx` is the `tvflow` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
