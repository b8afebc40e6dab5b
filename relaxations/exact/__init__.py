"""The exact verifier. It imports no SDP solver and none of the engine's geometry.

A result is `robust` because of these files, which are best read in this order:

    verify.py       the checks of a whole result, in the order in which they run
    certificate.py  the bound that one certificate proves, and the argument for it
    inequality.py   the certificate's inequality, checked on the whole domain
    minorants.py    the lower bound of a quadratic on one cell of the domain
    member.py       the check that an ambiguity set is not empty
    ray.py          the check of an unbounded result
    rational.py     the exact arithmetic beneath them all

`atoms.py` and `claims.py` check the floats that a result states besides, with the tolerances of `tolerances.py`.
`member_search.py`, `member_repair.py` and `small_lp.py` only propose a member, and need not be trusted.
"""
