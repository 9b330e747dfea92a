"""`distill sql`."""

from typing import Any

from distill.abtest.warehouse.options import QueryOptions
from distill.cli.flags import with_flags


@with_flags(QueryOptions)
def sql(**options: Any) -> None:
    """Print a query that joins exposures and events in your own engine.

    Its result has a row for each arm and day, and needs no flags.

    \b
    Example:
      distill sql --dialect postgres --exposures exposures --events orders \\
          --arm variant --unit user_id --batch timestamp --window 7d
    """
    from distill.abtest.warehouse.query import query

    print(query(QueryOptions(**options)))
