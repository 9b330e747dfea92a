"""Results that have rows can be had as data frames."""

from abc import ABC, abstractmethod
from typing import Any

from distill.errors import DistillError


class HasRows(ABC):
    @abstractmethod
    def _rows(self) -> list[dict[str, Any]]: ...

    def to_polars(self) -> Any:
        """The table as a polars frame."""
        import polars as pl

        return pl.DataFrame(self._rows(), infer_schema_length=None)

    def to_pandas(self) -> Any:
        """The table as a pandas frame."""
        try:
            import pandas as pd
        except ImportError:
            raise DistillError("to_pandas needs pandas: pip install pandas") from None
        return pd.DataFrame(self._rows())
