"""Every error, with the stable codes that failed jobs start with."""

from enum import StrEnum


class Code(StrEnum):
    """What went wrong, in a word that no release changes."""

    BAD_JOB = "bad_job"
    WRONG_SERIALIZER = "wrong_serializer"
    UNKNOWN_FUNCTION = "unknown_function"
    UNSUPPORTED_OPTION = "unsupported_option"
    INVALID_ARGUMENT = "invalid_argument"
    TOO_LARGE = "too_large"
    ID_CONFLICT = "id_conflict"
    SETTINGS_CONFLICT = "settings_conflict"
    TENANT_EXISTS = "tenant_exists"
    TENANT_CHANGED = "tenant_changed"
    TENANT_BUSY = "tenant_busy"
    NO_HISTORY = "no_history"
    NO_CHANGES = "no_changes"
    UNKNOWN_TENANT = "unknown_tenant"
    UNKNOWN_DISK = "unknown_disk"
    DISK_QUOTA = "disk_quota"
    BACKLOG_QUOTA = "backlog_quota"
    JOB_MISSING = "job_missing"
    JOB_CANCELED = "job_canceled"
    EARLIER_JOB_FAILED = "earlier_job_failed"
    WORKER_CRASHED = "worker_crashed"
    INTERNAL_ERROR = "internal_error"
    TIMEOUT = "timeout"
    NOT_REPLICATED = "not_replicated"
    UNREACHABLE = "unreachable"
    OUT_OF_MEMORY = "out_of_memory"
    WORKER_OUT_OF_MEMORY = "worker_out_of_memory"
    DENIED = "denied"
    UNSUPPORTED_SERVER = "unsupported_server"
    SERVER_ERROR = "server_error"
    WRONG_SERVER = "wrong_server"
    DAMAGED = "damaged"
    NEWER_FORMAT = "newer_format"
    EVENTS_TRIMMED = "events_trimmed"
    HISTORY_CHANGED = "history_changed"
    TENANT_DROPPED = "tenant_dropped"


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


_CODES_OF: dict[type[DiskGraphError], tuple[Code, ...]] = {
    InvalidRequestError: (
        Code.BAD_JOB,
        Code.WRONG_SERIALIZER,
        Code.UNKNOWN_FUNCTION,
        Code.UNSUPPORTED_OPTION,
        Code.INVALID_ARGUMENT,
        Code.TOO_LARGE,
    ),
    ConflictError: (
        Code.ID_CONFLICT,
        Code.SETTINGS_CONFLICT,
        Code.TENANT_EXISTS,
        Code.TENANT_CHANGED,
        Code.TENANT_BUSY,
        Code.NO_HISTORY,
        Code.NO_CHANGES,
    ),
    UnknownTenantError: (Code.UNKNOWN_TENANT,),
    UnknownDiskError: (Code.UNKNOWN_DISK,),
    QuotaError: (Code.DISK_QUOTA, Code.BACKLOG_QUOTA),
    JobError: (
        Code.JOB_MISSING,
        Code.JOB_CANCELED,
        Code.EARLIER_JOB_FAILED,
        Code.WORKER_CRASHED,
        Code.INTERNAL_ERROR,
    ),
    JobTimeoutError: (Code.TIMEOUT, Code.NOT_REPLICATED),
    ServerError: (
        Code.UNREACHABLE,
        Code.OUT_OF_MEMORY,
        Code.WORKER_OUT_OF_MEMORY,
        Code.DENIED,
        Code.UNSUPPORTED_SERVER,
        Code.SERVER_ERROR,
        Code.WRONG_SERVER,
    ),
    StoredDataError: (Code.DAMAGED, Code.NEWER_FORMAT),
    EventsLostError: (Code.EVENTS_TRIMMED, Code.HISTORY_CHANGED, Code.TENANT_DROPPED),
}
_CLASS_OF = {str(code): kind for kind, codes in _CODES_OF.items() for code in codes}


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
