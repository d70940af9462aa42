"""``python -m kwant_paracrystal``: the demo, and the commands `sweep` and `paper`."""

import sys

from ._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
