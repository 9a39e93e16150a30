"""Every stated limit, in one place. docs/reference.md lists them for users."""

NAME_LENGTH = 64
ID_BYTES = 256
SEGMENT_BYTES = 128
PAYLOAD_BYTES = 64 * 1024
ENTRY_BYTES = PAYLOAD_BYTES + 4096
FIELDS = 16
# Of a weight that is not zero. Sums and ratios of these stay finite.
WEIGHT = (1e-100, 1e100)
BUDGET = 10**9
CHECKS = 10**7
NOISE = (0.001, 0.49)
CONFIDENCE = (0.5, 0.999999)
HALF_WIDTH = (0.00001, 0.5)
THRESHOLD = (0.00001, 0.99999)
IN_FLIGHT = 10**6
VOTE_CAP = 200
# The cone program's time grows with about the cube of the depth.
TUNED_VOTE_CAP = 80
SEGMENTS = 50
LABELS, LABEL_BYTES, QUESTION_LENGTH = 30, 100, 2000
# A pair of answers is one label, and each label needs a letter of one byte.
PAIRED_LABELS = 11
REJECTED_ENTRIES = 100_000
STUDIES_PER_WORKER = 500
WAITING_WINDOWS = 31
# The figures of a year's windows are kept, within these numbers.
WINDOW_HISTORY = (400, 10_000)
# Status and history list this many of them.
SHOWN_WINDOWS = 400
# A status gives a week's windows one by one, within these numbers.
RECENT_WINDOWS = (31, 168)
# The windows that a status takes together: by default, and at most.
TREND_WINDOWS, MOST_TREND_WINDOWS = 7, 1000
# An observer holds the pools that are settling in memory.
SETTLING_WINDOWS, GATHERED_POOL = 500, 1_000_000
SOURCES, SOURCE_FIELDS, EXPRESSION_LENGTH = 16, 256, 1000
ASKED_PAST_WINDOWS = 400
STUDIES_FILE_BYTES = 2**20
PROMPT_BYTES, REPLY_BYTES, JUDGE_CONCURRENCY = 2**16, 2**20, 1000
TRACE_POINTS = 1000
HTTP_BODY_BYTES = 4 * 2**20
HTTP_BATCH = 1000
HTTP_WAIT_SECONDS = 30
HTTP_LONG_POLLS = 256
