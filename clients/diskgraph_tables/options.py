"""The options that say how a table is read."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a table: one field for each of the commands' file options."""

    id: str | None = None
    x: str | None = None
    y: str | None = None
    radius: str | None = None
    diameter: str | None = None
    fixed_radius: float | None = None
    radius_scale: float | None = None
    sphere: float | None = None
    given_gap: float | None = None
    row_ids: bool = False
    id_prefix: str = ""
    encoding: str | None = None
    decimal: str | None = None
    skip_bad_rows: bool = False

    @property
    def gap(self) -> float:
        return self.given_gap or 0.0
