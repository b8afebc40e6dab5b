"""`python -m boxdro` is the `boxdro` command."""

import sys

from boxdro.cli import program

sys.exit(program())
