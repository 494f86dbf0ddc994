"""The limits on input. docs/job-format.md states each of them."""

MAX_STATES = MAX_INPUTS = 256
MAX_MODES = MAX_JUMPS = 32
MAX_NESTING = 200
MAX_OPERATIONS = 50_000
MAX_TOKENS = 10 * MAX_OPERATIONS
MAX_FORMULA_NODES = 10 * MAX_OPERATIONS  # Over all irrational values in a list of boxes.
MAX_NAME_LENGTH = 200
MAX_INTEGER_POWER = 10**9
MAX_NUMBER_LENGTH = 1_200  # Room for any double written out in full.
MIN_DECIMAL_EXPONENT = -1_000
MAX_CELLS = 10**12
MAX_CROSSING = 10**9
MAX_TIMES = MAX_SLICES = 10_000
MAX_ENTRIES = 100_000  # In a box: times and slices, for each state and output.
MAX_JOB_BYTES = 64 * 2**20
MAX_BOX_FILE_BYTES = 2 * 2**30
MAX_LISTED_ROWS = 10_000  # A longer table is named in the job by its hash.
MAX_TABLE_VALUES = MAX_BOX_FILE_BYTES // 8  # As many as that holds doubles, however compressed.
