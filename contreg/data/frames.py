"""Results as tables, with a column for each number. Only a `frame` needs pandas."""

from collections.abc import Mapping
from typing import Any

from .estimate import Estimate


def flattened(row: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Give an `Estimate` a second column for its error, and a pair a column for each axis."""
    columns: dict[str, Any] = {}
    for name, value in row.items():
        if isinstance(value, tuple):
            columns |= flattened({f"{name}{i}": part for i, part in enumerate(value, 1)}, prefix)
        elif isinstance(value, Estimate):
            columns |= {prefix + name: value.value, f"{prefix}{name}_error": value.error}
        else:
            columns[prefix + name] = value
    return columns


def frame(table: Any, index: Any = None) -> Any:
    """Return a `pandas.DataFrame` of a list of rows, or of a mapping of columns."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas; install it with: pip install pandas") from None
    return pandas.DataFrame(table, index=index)
