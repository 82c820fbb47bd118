"""Sizes past which input is refused at once, rather than left to hang or exhaust memory."""

EXPRESSION_LENGTH = 20_000  # characters
EXPRESSION_NESTING = 60  # brackets, calls and powers inside one another
MODEL_TERMS = 50_000  # operations, with definitions and delays written out
SPECIES = 500
SCHEDULE_VALUES = 40_000
NOISE_DRAWS = 50_000_000  # of one entry, over all nodes and times
MESH_CELLS = 20_000_000
SHELLS, SHELL_PIXELS = (
    1000,
    10_000_000,
)  # of a kernel with a speed: its delays, and those times the grid's pixels
STEPS = 100_000_000
EVENTS = 200_000  # that fire in one run
OUTPUTS = 2_000_000
SNAPSHOTS = 200_000  # outputs of a run that writes its fields
HISTORY_BYTES = 8 * 2**30
RESULT_BYTES = 8 * 2**30  # snapshots held in memory by a run without a folder
MEMBERS = 100_000  # of a sweep, or draws of an identification
