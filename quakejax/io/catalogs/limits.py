"""Limits on size. Each is checked before the work that it guards."""

from quakejax.errors import QuakejaxError

MOST_RECORDS = 100_000_000
MOST_BYTES = 32 * 10**9
"""Of one file, once it is unpacked."""
MOST_SWELLING = 200
"""Unpacked over packed size. Real catalogs reach about 10 as CSV, and 50 as QuakeML."""
SWELLING_FREE_BYTES = 64 * 10**6
"""Up to this unpacked size, any ratio is allowed."""
MOST_NESTING = 3
"""Of archives inside archives."""


def check_records(source: str, count: int) -> None:
    if count > MOST_RECORDS:
        raise QuakejaxError(f"{source} has {count:,} records, and the limit is {MOST_RECORDS:,}. Split it.")


def check_bytes(source: str, size: int, packed_size: int | None = None) -> None:
    if packed_size is not None and size > max(SWELLING_FREE_BYTES, MOST_SWELLING * packed_size):
        raise QuakejaxError(
            f"{source} swells to over {MOST_SWELLING} times its packed size, which is the limit. "
            "If it really is a catalog, unpack it or save it as CSV first."
        )
    if size > MOST_BYTES:
        raise QuakejaxError(f"{source} is larger than the limit of {MOST_BYTES / 1e9:g} GB. Split it.")
