"""`python -m jaxcredit`."""

import sys

from jaxcredit.cli import main

sys.exit(main())
