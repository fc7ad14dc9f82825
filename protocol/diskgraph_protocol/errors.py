"""Every error, with the stable codes that failed jobs start with."""

from enum import StrEnum


class DiskGraphError(Exception):
    """The root of every error.

    `code` is stable, unlike `message`. `row` (from 0) and `field` say which value was at fault.
    After a `_many` call, the first `rows_in` rows are known to have been applied.
    """

    def __init__(
        self, code: str, message: str, row: int | None = None, field: str | None = None
    ) -> None:
        super().__init__()
        self.args = (code, message, row, field)
        self.code = str(code)
        self.message = message
        self.row = row
        self.field = field
        self.rows_in: int | None = None

    def __str__(self) -> str:
        place = [f"row {self.row}"] if self.row is not None else []
        if self.field is not None:
            place.append(f"field {self.field}")
        parts = [self.code, ", ".join(place), self.message]
        text = ": ".join(part for part in parts if part)
        if self.rows_in is not None:
            text += f" (the first {self.rows_in} rows are in)"
        return text


class InvalidRequestError(DiskGraphError, ValueError):
    """The request is malformed or too large. Nothing of it was applied."""


class ConflictError(DiskGraphError):
    """The request contradicts what the tenant already holds."""


class UnknownTenantError(DiskGraphError, LookupError):
    """No tenant has this name."""


class UnknownDiskError(DiskGraphError, LookupError):
    """The tenant has no disk with this id."""


class QuotaError(DiskGraphError):
    """The tenant is at its limit of disks or queued jobs."""


class JobError(DiskGraphError):
    """The job was not run: it was cancelled or deleted, or it broke its worker."""


class JobTimeoutError(DiskGraphError, TimeoutError):
    """No result came in time. The job is not withdrawn."""

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self.args, self.__dict__


class ServerError(DiskGraphError):
    """Redis cannot be reached, refuses the request, or is unfit for the work."""


class StoredDataError(DiskGraphError):
    """A snapshot, log or backup is damaged, or comes from a newer release."""


class EventsLostError(DiskGraphError):
    """A subscriber cannot go on without a hole."""


class Code(StrEnum):
    """What went wrong, in a word that no release changes; and the class of its errors."""

    kind: type[DiskGraphError]

    def __new__(cls, word: str, kind: type[DiskGraphError]) -> "Code":
        code = str.__new__(cls, word)
        code._value_, code.kind = word, kind
        return code

    BAD_JOB = "bad_job", InvalidRequestError
    WRONG_SERIALIZER = "wrong_serializer", InvalidRequestError
    UNKNOWN_FUNCTION = "unknown_function", InvalidRequestError
    UNSUPPORTED_OPTION = "unsupported_option", InvalidRequestError
    INVALID_ARGUMENT = "invalid_argument", InvalidRequestError
    TOO_LARGE = "too_large", InvalidRequestError
    ID_CONFLICT = "id_conflict", ConflictError
    SETTINGS_CONFLICT = "settings_conflict", ConflictError
    TENANT_EXISTS = "tenant_exists", ConflictError
    TENANT_CHANGED = "tenant_changed", ConflictError
    TENANT_BUSY = "tenant_busy", ConflictError
    NO_HISTORY = "no_history", ConflictError
    NO_CHANGES = "no_changes", ConflictError
    UNKNOWN_TENANT = "unknown_tenant", UnknownTenantError
    UNKNOWN_DISK = "unknown_disk", UnknownDiskError
    DISK_QUOTA = "disk_quota", QuotaError
    BACKLOG_QUOTA = "backlog_quota", QuotaError
    JOB_MISSING = "job_missing", JobError
    JOB_CANCELED = "job_canceled", JobError
    EARLIER_JOB_FAILED = "earlier_job_failed", JobError
    WORKER_CRASHED = "worker_crashed", JobError
    INTERNAL_ERROR = "internal_error", JobError
    TIMEOUT = "timeout", JobTimeoutError
    NOT_REPLICATED = "not_replicated", JobTimeoutError
    UNREACHABLE = "unreachable", ServerError
    OUT_OF_MEMORY = "out_of_memory", ServerError
    WORKER_OUT_OF_MEMORY = "worker_out_of_memory", ServerError
    DENIED = "denied", ServerError
    UNSUPPORTED_SERVER = "unsupported_server", ServerError
    SERVER_ERROR = "server_error", ServerError
    WRONG_SERVER = "wrong_server", ServerError
    DAMAGED = "damaged", StoredDataError
    NEWER_FORMAT = "newer_format", StoredDataError
    EVENTS_TRIMMED = "events_trimmed", EventsLostError
    HISTORY_CHANGED = "history_changed", EventsLostError
    TENANT_DROPPED = "tenant_dropped", EventsLostError


_CLASS_OF = {str(code): code.kind for code in Code}


def error(
    code: str, message: str, *, row: int | None = None, field: str | None = None
) -> DiskGraphError:
    """Make the error of the class that `code` belongs to."""
    return _CLASS_OF.get(code, DiskGraphError)(code, message, row, field)


def invalid(field: str | None, message: str, row: int | None = None) -> DiskGraphError:
    return error(Code.INVALID_ARGUMENT, message, row=row, field=field)


def unknown_tenant(name: str) -> DiskGraphError:
    return error(
        Code.UNKNOWN_TENANT, f"there is no tenant {name!r}; its first insert will create it"
    )


def no_changes(name: str) -> DiskGraphError:
    return error(
        Code.NO_CHANGES,
        f"tenant {name!r} has no change feed; turn it on with create(changes=True), or "
        f"`diskgraph create {name} --changes`",
    )


def short_repr(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    if isinstance(value, str | bytes):
        return repr(value[:80]) + ("..." if len(value) > 80 else "")
    if value is None or isinstance(value, int | float):
        return repr(value)
    return f"a {type(value).__name__}"
