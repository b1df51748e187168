"""The most that a file may hold. Each limit is far above real use and bounds time or memory."""

from aggregator.errors import InputError

MEGABYTE = 1_000_000

FILE_BYTES = 500 * MEGABYTE
UNPACKED_BYTES = 500 * MEGABYTE
XML_BYTES = 50 * MEGABYTE
ARCHIVE_MEMBERS = 2_000
ROWS = 5_000_000
COLUMNS = 500
LINE_CHARACTERS = 1_000_000
JSON_VALUES = 30_000_000
JSON_OBJECTS = 5_000_000
NESTING = 32
ID_CHARACTERS = 200


def check_limit(found: int, limit: int, what: str) -> None:
    if found > limit:
        raise beyond_limit(limit, what)


def beyond_limit(limit: int, what: str) -> InputError:
    return InputError(f"It has more than the limit of {limit:,} {what}. Split or trim the file.")
