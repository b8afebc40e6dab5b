"""The adapters, or stand-ins that name the missing extra, so that `from boxdro import *` works without it."""

from typing import Any

try:
    from boxdro.adapters.cvxpy_solver import CvxpySolver as CvxpySolver
except ModuleNotFoundError as error:
    missing_module = error.name or "cvxpy"
    missing_package, _, _ = missing_module.partition(".")
    if missing_package != "cvxpy":
        raise

    class _WithoutCvxpy:
        """Needs CVXPY, which is not installed."""

        def __init__(self, **options: Any) -> None:
            raise ImportError('CvxpySolver needs CVXPY; install boxdro with its extra, as in pip install ".[cvxpy]"')

    CvxpySolver = _WithoutCvxpy  # type: ignore[assignment,misc]
