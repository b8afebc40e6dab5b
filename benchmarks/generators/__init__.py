"""Seeded MISDPs of any size. `kinds.py` lists them, and each function's docstring gives its formulation.

A seed must always give the same problem, so the order of the random draws is part of each kind. Whatever a library of
linear algebra computes is rounded to a few decimals, because its last digits differ between platforms.
"""
