"""Random tables that hold parts only. As a program, it counts those that lose a row or are refused."""

import warnings
from collections import Counter

import numpy as np

from boxdro import InputError
from boxdro.problems.sheets.parts import read_parts

KINDS = {
    "normal": lambda noise, rng: noise,
    "uniform": lambda noise, rng: rng.uniform(-2, 2, noise.shape),
    "lognormal": lambda noise, rng: np.exp(noise),
    "heavy-tailed": lambda noise, rng: noise / np.sqrt(rng.chisquare(3, (len(noise), 1)) / 3),
    "drifting": lambda noise, rng: noise + np.linspace(0, 5, len(noise))[:, None],
    "sorted": lambda noise, rng: noise[noise[:, 0].argsort()],
}


def clean_table(kind, rng):
    """10 to 300 rows and 1 to 10 columns, which may correlate, read in steps of 1/1,000 to 1 times their scale."""
    rows = rng.choice([10, 20, 30, 50, 100, 300])
    columns = rng.choice([1, 1, 2, 2, 3, 5, 10])
    noise = rng.normal(size=(rows, columns))
    if rng.random() < 0.5:
        noise = 0.4 * noise + 0.9 * rng.normal(size=(rows, 1))

    scales = rng.uniform(1, 10, columns)
    data = scales * (rng.choice([0, 5, 100, 2000], columns) + KINDS[kind](noise, rng))
    return np.column_stack([column.round(rng.choice([0, 1, 1, 2])) for column in data.T])


def outcome(data):
    frame = {f"x{index}": column for index, column in enumerate(data.T)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read_parts(frame, list(frame))
        except InputError:
            return "refused"
    if np.array_equal(np.column_stack(list(table.columns.values())), data):
        return "whole"
    return "warned" if caught else "silent"


def outcomes(kind, count):
    rng = np.random.default_rng([7, list(KINDS).index(kind)])
    return Counter(outcome(clean_table(kind, rng)) for _ in range(count))


if __name__ == "__main__":
    for name in KINDS:
        print(name, dict(outcomes(name, 1000)), flush=True)
