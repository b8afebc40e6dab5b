"""Distributionally robust optimization over boxes, and general MISDPs, by branch-and-bound."""

import os.path

# A wheel nests the layers in this package; in a checkout they stand beside it.
if not os.path.isdir(os.path.join(__path__[0], "problems")):
    __path__.append(os.path.dirname(__path__[0]))
