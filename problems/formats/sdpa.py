"""Reads the sparse SDPA format: minimise c·y such that Σ A_i y_i − A_0 ⪰ 0.

SCIP-SDP adds a section of integer variables, one of blocks with rank at most one, and indicator constraints: an entry
of the variable −k in a diagonal block makes y_k binary, and lets that entry's row apply only if y_k is 1. The entry's
value has no meaning.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import size_limits
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import triangle_size
from boxdro.problems.formats.scanner import ANY_SIZE, BATCH, MatrixEntries, Scanner, all_between
from boxdro.problems.misdp.model import Indicators, Misdp, MisdpBuilder, dense_column, entry, without_infinities

_PUNCTUATION = str.maketrans(",(){}", "     ")
_COMMENT_MARK = re.compile(r'[*"=#]')
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")

# The headings of the two sections, with any numbers on their own line; and a later line of either.
_INTEGER_SECTION = re.compile(r"[*\s]*INT(?:EGERS?)?(?:[ _]?VAR(?:IABLE)?S?)?[*:\s]*([*\d\s,]*)", re.IGNORECASE)
_RANK_ONE_SECTION = re.compile(r"[*\s]*RANK[-_ ]?(?:1|ONE)\b[*:\s]*([*\d\s,]*)", re.IGNORECASE)
_NUMBER_LIST = re.compile(r"\*[*\s]*([-+.\d][-+.\d\s,*]*)|(\d+)$")

_UNSUPPORTED_SECTION = re.compile(r"\*+\s*(INDICATORS?|BINARY|BINARIES)[*:\s]*", re.IGNORECASE)
_UNSUPPORTED_BY_INITIAL = {"I": "a section of indicators", "B": "a binary section"}


def read(scanner: Scanner) -> Misdp:
    return _SdpaReader(scanner).read()


class _SdpaHeader(NamedTuple):
    """What comes before the entries. The blocks' rows are numbered in one run, with a PSD block's as in a Misdp."""

    variable_count: int
    sides: Ints  # [block]: negative for a diagonal block
    starts: Ints  # [block]: its first row. The number of rows comes last.
    cost: Floats


class _SdpaReader:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._integer_fields: list[tuple[str, int]] = []  # each with its line; they may come before the header
        self._rank_one_fields: list[tuple[str, int]] = []
        self._open_section: list[tuple[str, int]] | None = None  # the one of these that a list of numbers goes to
        self._indicator_of: dict[int, int] = {}  # the indicator variable of each row that has one

    def read(self) -> Misdp:
        header = self._read_header()
        entries = self._read_entries(header)
        table = entries.matrix(int(header.starts[-1]), header.variable_count + 1)
        return self._build(header, matrix=table[:, 1:], offset=-dense_column(table, 0))

    def _build(self, header: _SdpaHeader, matrix: csr_array, offset: Floats) -> Misdp:
        row_variable_pairs = np.array(sorted(self._indicator_of.items()), int).reshape(-1, 2)
        indicator_rows, indicator_variables = row_variable_pairs.T
        is_psd = np.repeat(header.sides > 0, np.diff(header.starts))
        is_linear = ~is_psd
        is_linear[indicator_rows] = False
        psd_rows = np.flatnonzero(is_psd)
        linear_rows = np.flatnonzero(is_linear)
        psd_sides = header.sides[header.sides > 0].tolist()

        builder = MisdpBuilder()
        builder.variables(header.variable_count)
        builder.add("psd", matrix[psd_rows], offset[psd_rows], psd_sides)
        builder.add("nonnegative", matrix[linear_rows], offset[linear_rows])

        binaries = np.unique(indicator_variables)
        builder.rows("nonnegative", [(binaries, 1.0)])
        builder.rows("nonnegative", [(binaries, -1.0)], constant=1.0)
        integer = self._listed_integers(header.variable_count)
        integer[binaries] = True

        indicators = None
        if len(indicator_rows):
            indicator_matrix, indicator_offset = without_infinities(matrix[indicator_rows], offset[indicator_rows])
            indicators = Indicators(indicator_variables, indicator_matrix, indicator_offset)
        rank_one = self._rank_one_cones(header.sides)
        return builder.build(header.cost, 0.0, sense=1, integer=integer, indicators=indicators, rank_one=rank_one)

    def _rank_one_cones(self, sides: Ints) -> tuple[int, ...]:
        """The file numbers all of its blocks, and a Misdp only those that are not diagonal."""
        cone_of_block = np.cumsum(sides > 0) - 1
        cones = set()
        for text, line in self._rank_one_fields:
            self._scanner.line = line  # for the message of an error
            number = self._scanner.integer(text, "a rank-one block's number", least=1, most=len(sides))
            if sides[number - 1] <= 0:
                raise self._scanner.error(f"block {number} holds linear rows, and so cannot be asked to have rank one")
            cones.add(int(cone_of_block[number - 1]))
        return tuple(sorted(cones))

    def _listed_integers(self, variable_count: int) -> Bools:
        integer = np.zeros(variable_count, dtype=bool)
        for text, line in self._integer_fields:
            self._scanner.line = line  # for the message of an error
            number = self._scanner.integer(text, "an integer variable's number", least=1, most=variable_count)
            integer[number - 1] = True
        return integer

    def _next_fields(self) -> list[str] | None:
        """The fields of the next line of data. The extensions hide in comments, and are taken in on the way."""
        while True:
            text = self._scanner.next_line()
            if text is None:
                return None
            if self._take_extension(text) or text[0] in '*"#':
                continue
            data = _COMMENT_MARK.split(text)[0]
            fields = data.translate(_PUNCTUATION).split()
            if fields:
                self._open_section = None
                return fields

    def _take_extension(self, text: str) -> bool:
        """Takes in a line of the integer or the rank-one section, and returns whether it was one. Refuses others."""
        unsupported = _UNSUPPORTED_SECTION.fullmatch(text)
        if unsupported:
            name = _UNSUPPORTED_BY_INITIAL[unsupported[1][0].upper()]
            raise self._scanner.error(f"{name} ({text[:40]}) is not supported")

        sections = (
            (_INTEGER_SECTION, "*INTEGER", self._integer_fields),
            (_RANK_ONE_SECTION, "*RANK1", self._rank_one_fields),
        )
        for pattern, keyword, fields in sections:
            heading = pattern.fullmatch(text)
            if heading:
                self._open_section = fields
                self._take_list("*" + heading[1])
                return True
            if text.startswith(keyword):  # with other words after it
                self._open_section = fields
                return True
        return self._take_list(text)

    def _take_list(self, text: str) -> bool:
        """Takes in the numbers that a line lists for the open section, and returns whether it is such a list."""
        section = self._open_section
        listed = _NUMBER_LIST.match(text)
        if section is None or not listed:
            return False
        starred, bare = listed.groups(default="")  # only one of them is there
        for field in re.findall(r"[^\s,*]+", starred + bare):
            section.append((field, self._scanner.line))
        things = "integer variables" if section is self._integer_fields else "rank-one blocks"
        self._scanner.check_limit(len(section), f"the number of {things}", size_limits.MISDP_VARIABLES)
        return True

    def _read_header(self) -> _SdpaHeader:
        scanner = self._scanner
        variable_count = self._read_size("the number of variables", size_limits.MISDP_VARIABLES)
        block_count = self._read_size("the number of blocks", size_limits.MISDP_ROWS)

        sides = []
        starts = [0]
        for text in self._read_header_fields(block_count, "the block sizes"):
            side = scanner.integer(text, "a block size", least=-ANY_SIZE, most=ANY_SIZE)
            scanner.check_limit(side, "a block size", size_limits.MISDP_BLOCK)
            row_count = -side if side < 0 else triangle_size(side)
            end = starts[-1] + row_count
            scanner.check_limit(end, "the number of matrix entries", size_limits.MISDP_ROWS)
            sides.append(side)
            starts.append(end)

        cost = [scanner.number(text) for text in self._read_header_fields(variable_count, "the objective")]
        return _SdpaHeader(variable_count, np.array(sides, int), np.array(starts), np.array(cost))

    def _read_size(self, what: str, limit: int) -> int:
        (text,) = self._read_header_fields(1, what)
        return self._scanner.size(text, what, limit)

    def _read_header_fields(self, count: int, what: str) -> list[str]:
        """The next `count` numbers, on one line or several. Words after them are a comment."""
        texts: list[str] = []
        while len(texts) < count:
            fields = self._next_fields()
            if fields is None:
                raise self._scanner.error(f"the file ends before {what}")
            missing = count - len(texts)
            if len(fields) > missing and _NUMBER.fullmatch(fields[missing]):
                noun = "numbers" if count > 1 else "number"
                raise self._scanner.error(f"expected {count} {noun} for {what}, but found more")
            texts += fields[:missing]
        return texts

    def _read_entries(self, header: _SdpaHeader) -> MatrixEntries:
        """Column i holds A_i. Whole tables are read where they can be, and otherwise a batch of single lines."""
        entries = MatrixEntries(self._scanner)
        while True:
            table = self._scanner.table(width=5)
            if table is not None and _is_ordinary(table, header):
                _add_table(entries, table, header)
                self._open_section = None
                continue
            for _ in range(BATCH):
                fields = self._next_fields()
                if fields is None:
                    return entries
                self._add_entry(entries, fields, header)

    def _add_entry(self, entries: MatrixEntries, fields: list[str], header: _SdpaHeader) -> None:
        scanner = self._scanner
        if len(fields) != 5:
            raise scanner.error(f"expected a variable, block, row, column and value but found {len(fields)} fields")
        variable_text, block_text, row_text, column_text, value_text = fields
        variable_count = header.variable_count
        variable = scanner.integer(variable_text, "a variable's number", least=-variable_count, most=variable_count)
        block = scanner.integer(block_text, "a block's number", least=1, most=len(header.sides)) - 1
        side = int(header.sides[block])
        first = scanner.integer(row_text, "a matrix index", least=1, most=abs(side)) - 1
        second = scanner.integer(column_text, "a matrix index", least=1, most=abs(side)) - 1
        if side < 0 and first != second:
            raise scanner.error(f"block {block + 1} is diagonal, but this entry is off its diagonal")

        row = int(header.starts[block]) + min(first, second)
        if side > 0:
            row += triangle_size(max(first, second))
        is_linear_constant = variable == 0 and side <= 1
        value = scanner.number(value_text, may_be_infinite=is_linear_constant)

        if variable >= 0:
            entries.add(row, variable, value)
        elif side > 0:
            raise scanner.error("an indicator (a negative variable number) belongs in a diagonal block")
        else:
            self._add_indicator(row, -variable - 1)

    def _add_indicator(self, row: int, variable: int) -> None:
        if self._indicator_of.get(row, variable) != variable:
            raise self._scanner.error("a row with two indicator variables is not supported")
        self._indicator_of[row] = variable


def _is_ordinary(table: Floats, header: _SdpaHeader) -> bool:
    """Whether all the entries are in range, and none is an indicator."""
    variables, blocks, rows, columns, _ = table.T
    if not all_between(variables, 0, header.variable_count):
        return False
    if not all_between(blocks, 1, len(header.sides)):
        return False

    sides = header.sides[blocks.astype(np.int64) - 1]
    if not (all_between(rows, 1, np.abs(sides)) and all_between(columns, 1, np.abs(sides))):
        return False
    fits_its_block = (sides > 0) | (rows == columns)
    return bool(fits_its_block.all())


def _add_table(entries: MatrixEntries, table: Floats, header: _SdpaHeader) -> None:
    variables = table[:, 0].astype(np.int64)
    blocks, rows, columns = table[:, 1:4].T.astype(np.int64) - 1
    within_block = np.where(header.sides[blocks] > 0, entry(rows, columns), rows)
    entries.add_table(header.starts[blocks] + within_block, variables, table[:, 4])
