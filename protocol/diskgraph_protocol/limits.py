"""Limits on what a job may carry, and on how long its traces stay in Redis."""

MIB = 1 << 20

MAX_ID_BYTES = 256
MAX_CRS_BYTES = 8192
MAX_JOB_BYTES = 64 * MIB  # as stored, and again once inflated
MAX_ROWS = 1_000_000
MAX_NESTING = 8
MAX_RESULT_BYTES = 32 * MIB
MAX_PAGE_ROWS = 50_000  # a page of the longest ids stays under MAX_RESULT_BYTES
PAGE_ROWS = 10_000
MAX_EXPIRY_SECONDS = 10**9
MAX_SECONDS_AHEAD = 24 * 3600  # of a report time, by the server's clock
PIN_SECONDS = 300  # for which the copy behind a cursor is kept after its last use
# In each job of a bulk call: few enough that one commit holds up Redis for milliseconds only.
CHUNK_ROWS = 4096

RESULT_TTL_SECONDS = 500
FAILURE_TTL_SECONDS = 24 * 3600
MAX_TTL_SECONDS = 7 * 24 * 3600
SMALL_DATA_BYTES = 1024  # a job that has ended always keeps arguments up to this size
KEPT_FAILURES = 1000  # a tenant's older failed jobs expire as soon as finished ones do
KEPT_FAILURE_BYTES = 4 * MIB  # of larger arguments, in all of a tenant's failed jobs

# Just under the least that proto-max-bulk-len and client-query-buffer-limit can be set to.
ARGUMENT_BYTES = MIB - MIB // 8
