"""`python -m sparse_tracking`: the same as `sparse-tracking`."""

import sys

from sparse_tracking.tools.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
