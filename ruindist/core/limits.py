"""What a study may ask for. Each limit is checked before any work starts."""

MAGNITUDE = 1e100  # of any number in a model
EXPRESSION_LENGTH = 2_000
NESTING = 200  # of the tables and lists of a TOML file
LINES = 1_000
STATES = 1_000
MIXED_ERLANG_ORDERS = 2_000
PHASES = 1_000
ATOMS = 2_000_000  # of a named discrete scipy law, down to a tail of 1e-20
SHAPES = 4_000  # laws in one model that need a table each, such as a shape that depends on n
NUMBERED_EVENTS = 1_000_000  # on one path, where anything depends on n
RATE_PIECES = 4_000_000  # of a rate that depends on t
TREATIES = 200
RANDOM_ROWS = 100_000  # in a table of draws
RANDOM_PERIODS = 10_000  # within the horizon, between which parameters are redrawn
HISTOGRAMS = 4_000  # cells x horizons x distinct amounts that are measured
MEASURE_PATHS = 10**11
PENALTY_PATHS = 8 * 10**12

FILE_BYTES = 1000 * 2**20  # also once it is decompressed
WORKBOOK_BYTES = 4 * FILE_BYTES  # of a workbook's XML, once it is decompressed
ARCHIVE_DEPTH = 3  # layers of compression or archiving around a table
TABLE_COLUMNS = 16_384  # as many as Excel has
TABLE_CELLS = 200_000_000
CELL_CHARACTERS = 131_072  # in one cell of a text file; it is the limit of Python's csv module

CELLS = 100_000
PARAMETER_AXES = 12
CAPITAL_AXES = 16
CUBE_ENTRIES = 50_000_000  # cells x kinds x horizons x event counts x capitals
CELL_ENTRIES = 10_000_000  # the same for one cell
POINT_TABLE_BYTES = 200_000_000  # points x distinct capitals / 8, for vectors of capitals

PATHS = 10**14
EVENTS_PER_PATH = 1e9
DATES = 1e8  # on one path, at which ruin is observed
TOTAL_EVENTS = 1e17  # about ten core-years

FLUID_PHASES = 2_500  # of the waits and claims of one line together
FORMULA_EVENTS = 100_000  # that a formula follows one by one
FORMULA_WORK = 2e11  # arithmetic operations for one answer, roughly; under a minute

REPLICATED_ENTRIES = 500_000  # most for replicates by default; a fifth as many with weights
REPLICATE_TALLIES = 200_000_000  # entries x replicates, five times over with weights
TILTED_STEPS = 500  # kinds of step (states, shocks, lines' laws and phases) in a tilted model
TILTED_ORDERS = 10  # lines for a tilted `and`
TILTED_TABLES = 50_000_000  # numbers in all the tilted laws of one kind of ruin
TILTED_PATH = 1e8  # steps
WEIGHTED_ENTRIES = 2_000_000  # of a cube, under importance sampling
