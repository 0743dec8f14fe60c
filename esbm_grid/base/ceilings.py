"""Stated limits on the size of input. Input past one is refused before any long work."""

FILE_BYTES = 250_000_000
WORKBOOK_BYTES = 200_000_000  # unpacked; reading a workbook is far slower than reading text
OWN_FILE_BYTES = 8_000_000_000  # saved banks and results, which may outgrow their inputs
CASE_BYTES = 1_000_000
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 6_000
BUSES = 5_000  # distribution factors are held as a dense matrix
STEPS = 110_000  # a leap year at five minutes
TYPICAL_DAYS = 11_000  # over which a typical year is repeated
LOOKAHEAD = 288
STORE_SIZE = 1e9  # MW or MWh of a grid battery, beyond which a solver cannot see one step
EXACT_HORIZON = 12  # a battery has about 2.7**T vertices
BATTERIES = 64
LP_CELLS = 500_000  # rows × steps in one LP over the devices
OWN_STORES = 2_000  # rows dispatched one by one, or drawn as an exact region
KEPT_CELLS = 100_000_000  # rows × steps of device powers held in memory
WEATHER_CELLS = 150_000_000  # rows × steps of a bank with weather; 25 to 56 bytes each to build
SWITCHED_DEVICES = 5_000_000
TRIAL_DAYS = 31  # of a bank with weather that is tested on switching devices
TARIFF_LINES = 10_000
LOG_ROWS = 6_000_000
SWEEP_POINTS = 100_000
