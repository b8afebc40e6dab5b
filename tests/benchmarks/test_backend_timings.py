import boxdro
from boxdro.benchmarks.backends import programs_of, timings
from tests.support.problems import example


def test_each_back_end_is_timed_on_the_sdps_of_a_solve():
    programs = programs_of(boxdro.load(example("bin")))
    assert programs
    assert all(program.cones.rows == len(program.offset) for program in programs)

    milliseconds = timings(programs[:2])
    assert {"schur", "clarabel"} <= set(milliseconds)
    assert min(milliseconds.values()) > 0
