"""`python -m boxdro` is the `boxdro` command."""

import sys

from boxdro.cli import main

sys.exit(main())
