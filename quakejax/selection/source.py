"""An account of reading a catalog: what was found, what was left out, and what deserves a second look."""

from dataclasses import dataclass, field

from quakejax.catalog import Catalog


@dataclass(frozen=True)
class SourceRead:
    """One file, the format that it was found to have, and its number of records before any filter."""

    name: str
    format: str
    records: int


@dataclass(frozen=True)
class CatalogReading:
    """A catalog with its account. Every record is either in `catalog` or counted in `left_out`.

    Attributes:
        left_out: the number of records by reason, such as "quarry blast" or "no magnitude".
        warnings: what may be wrong with the catalog, in sentences for the user.
        located: false if the source had no epicentres on the Earth. The catalog's `frame` then says whether
            it has places in a local grid.
        magnitude_types: the number of events of each stated type, in lower case, commonest first.
        notes: what was assumed or converted, in sentences for the user.
        unreadable: the place and the fault of each record that was left out as unreadable.
    """

    catalog: Catalog
    sources: tuple[SourceRead, ...]
    left_out: dict[str, int]
    warnings: tuple[str, ...]
    located: bool = True
    magnitude_types: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    unreadable: tuple[str, ...] = ()

    def describe(self) -> list[str]:
        """Lines that say what was read and what was left out."""
        lines = [
            f"Read {source.records:,} record{'s' * (source.records != 1)} "
            f"from {source.name} ({source.format})."
            for source in self.sources
        ]
        if self.left_out:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
            lines.append(f"Left out {sum(self.left_out.values()):,}: {reasons}.")
        return [*lines, *self.notes]
