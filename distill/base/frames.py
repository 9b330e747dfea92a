"""Results that have rows can be had as data frames."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, get_args, get_type_hints

from distill.errors import DistillError


def polars_types(record: type) -> dict[str, Any]:
    """For each field of a dataclass. What is no number and no flag is shown as text."""
    import polars as pl

    types = {int: pl.Int64(), float: pl.Float64(), bool: pl.Boolean()}
    hints = get_type_hints(record).items()
    return {
        name: types.get(hint) or types.get((*get_args(hint), str)[0], pl.String())
        for name, hint in hints
    }


class HasRows(ABC):
    @abstractmethod
    def _rows(self) -> list[dict[str, Any]]: ...

    def _types(self, columns: Iterable[str]) -> dict[str, Any] | None:
        """The columns' polars types, where the values may not show them."""
        return None

    def to_polars(self) -> Any:
        """The table as a polars frame."""
        import polars as pl

        rows = self._rows()
        return pl.DataFrame(rows, self._types(rows[0] if rows else ()), infer_schema_length=None)

    def to_pandas(self) -> Any:
        """The table as a pandas frame."""
        try:
            import pandas as pd
        except ImportError:
            raise DistillError("to_pandas needs pandas: pip install pandas") from None
        return pd.DataFrame(self._rows())
