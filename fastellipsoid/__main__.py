"""`python -m fastellipsoid`."""

import sys

from fastellipsoid._api.cli import main

if __name__ == "__main__":
    sys.exit(main())
