"""The largest input that is read. A header that claims more is refused before anything is allocated."""

MAX_SAMPLES = 1_000_000  # per trace
MAX_TEXT_HEADERS = 10_000  # extended text headers of 3200 bytes
MAX_TRACE_HEADERS = 100  # extra headers of 240 bytes on each trace
MAX_POSITIONS = 10_000_000  # shots, and separately receiver positions
MAX_OFFSET = 100_000.0  # in the survey's unit; a longer one comes from a wrong coordinate
MAX_DELAY = 32  # s, in a recorder's file; a SEG-Y header holds no more
MAX_SEG2_STRINGS = 2**20  # bytes of a file's own strings that are read
MAX_STATION_BYTES = 64 * 2**20
MAX_SPS_BYTES = 1024 * 2**20
