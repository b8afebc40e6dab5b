"""The sizes past which input is refused at once."""

# Box problems.
DIMENSION = 12
BOXES = 32
SOURCES = 100
HISTOGRAM_ROWS = 2_000
REGIONS = 250_000
CONSTRAINTS = 2_000
STEPS = 100_000_000
LATTICE_LINES = 100_000_000  # N^(m−1), which the lipschitz model scans
EXPLICIT_CELLS = 2_000_000  # boxes × lattice points of the explicit model
EXPRESSION_DEPTH = 100
EXPRESSION_LENGTH = 100_000

# Workbooks. A text file is read a few rows at a time, and needs no limit.
WORKBOOK_BYTES = 512 << 20  # unpacked, and again as text
WORKBOOK_MEMORY = 2 << 30

# General MISDPs.
MISDP_VARIABLES = 10_000_000
MISDP_ROWS = 30_000_000  # a PSD block counts its triangle
MISDP_BLOCK = 1_000  # the side of a PSD block
MISDP_ENTRIES = 100_000_000
