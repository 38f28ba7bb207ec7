"""How large an input may be. The limits on classes, stations and servers are in the schema."""

MAX_BYTES = 10_000_000
MAX_DEPTH = 50  # lists and mappings inside one another, with aliases expanded
MAX_NODES = 1_000_000  # keys and values, with aliases expanded
MAX_WORD = 100  # characters in a name or a number
MAX_EXPONENT = 15  # a number other than 0 is between 1e-15 and 1e15 in size
MAX_VISITS = 1e9  # services that a job needs on average before it leaves
MIN_CV, MAX_CV = 0.001, 100  # of a shape that is not deterministic
MAX_INTERVALS = 2016  # in a period: a week of five minutes
MIN_PERIOD_ARRIVALS = 0.01  # on average
MAX_BUSY = 10**6  # servers at an unlimited station, on average; far below the model's UNLIMITED
MAX_CLASSES = 20_000  # with the steps of products
MAX_SKIPPED = 100  # steps in a row that have a share
MAX_GROUP = 200  # jobs in one arrival, as in the schema
MAX_INITIAL_JOBS = 1_000_000
MAX_SERVERS = 100_000  # at a station, as in the schema
MAX_BATCH_OUTCOMES = 25_000  # of one class: the ways in which its batches can divide among routes
MAX_FAMILIES = 100  # at a station
MAX_MODES = 20_000  # at a station: its families, times the sizes of batch of all its classes
MAX_FAULTS = 30  # reported at once

TOO_LARGE = (
    f"it is larger than the limit of {MAX_BYTES // 10**6} MB; check that it is the right file"
)
TOO_DEEP = f"lists and mappings are nested past the limit of {MAX_DEPTH} levels; flatten them"
TOO_MANY_NODES = (
    f"with aliases expanded there are more keys and values than the limit of {MAX_NODES:,}; "
    "use fewer aliases, and write a large routing matrix as {from: {to: probability}}"
)
