"""`Estimate`: a number with its standard error; and tables of things that hold them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from .text_tables import Tabular

Row = TypeVar("Row")

# Outside these powers of ten, a number prints with an exponent.
PLAIN_POWERS = range(-4, 7)


@dataclass(frozen=True, repr=False)
class Estimate:
    """A value, and one standard error of it. It converts to `float`.

    Parameters
    ----------
    value, error
        The error is not negative. It sets how many digits are printed.

    Examples
    --------
    >>> cr.Estimate(42.1234, 3.14), float(cr.Estimate(2, 1))
    (42.1 +/- 3.1, 2.0)
    """

    value: float
    error: float

    def __post_init__(self) -> None:
        if self.error < 0:
            raise ValueError(f"a standard error cannot be negative, as {self.error} is")
        vars(self).update(value=float(self.value), error=float(self.error))

    def __float__(self) -> float:
        return self.value

    def __format__(self, style: str) -> str:
        return f"{self.value:{style}} +/- {self.error:{style}}" if style else repr(self)

    def __repr__(self) -> str:
        value, error = self.value, self.error
        if not 0 < error < math.inf or not math.isfinite(value):
            return f"{value:.6g} +/- {error:g}"
        power = math.floor(math.log10(max(abs(value), error)))
        second_digit = int(f"{error:.1e}".partition("e")[2]) - 1
        last = max(second_digit, power - 15)
        if power in PLAIN_POWERS:
            digits = max(-last, 0)
            return f"{round(value, -last) + 0:.{digits}f} +/- {round(error, -last):.{digits}f}"
        digits, unit = max(power - last, 0), 10.0**power
        return f"({value / unit:.{digits}f} +/- {error / unit:.{digits}f})e{power:+03d}"


class Estimates(tuple[Estimate, ...]):
    """A tuple whose entries can also be picked by their `names`."""

    names: tuple[str | None, ...]

    @classmethod
    def of(cls, estimates: Iterable[Estimate], names: Iterable[str | None]) -> "Estimates":
        made = cls(estimates)
        made.names = tuple(names)
        return made

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.names:
            raise KeyError(f"no free term is called {key!r}; name one with Term(1, name={key!r})")
        return super().__getitem__(self.names.index(key) if isinstance(key, str) else key)


class Listing(Tabular, tuple[Row, ...]):
    """A tuple that prints as a table, with a column for each name in its rows' `COLUMNS`."""

    def cell(self, row: Any, name: str) -> str:
        value = getattr(row, name)
        return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    def _rows(self) -> list[Sequence[str]]:
        names = self[0].COLUMNS  # type: ignore[attr-defined]
        return [names, *([self.cell(row, name) for name in names] for row in self)]
