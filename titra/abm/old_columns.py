"""The world of a format-1 checkpoint, in today's columns."""

from typing import Any

from numpy.typing import NDArray

_RENAMED = {
    "cell": "tally_row",
    "group": "venue",
    "group_start": "venue_start",
    "group_members": "venue_members",
    "n_groups": "n_venues",
}


def upgrade_world(
    header: dict[str, Any], arrays: dict[str, NDArray[Any]]
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and arrays as they would be written today. Later formats pass unchanged."""
    if "n_groups" not in header["numbers"]:
        return header, arrays
    numbers = {_RENAMED.get(name, name): value for name, value in header["numbers"].items()}
    arrays = {_RENAMED.get(name, name): values for name, values in arrays.items()}
    return header | {"numbers": numbers}, arrays
