"""`--help`, with the flags in groups and the example first."""

from typing import Any

from typer.core import TyperCommand

_ORDER = (
    "Arguments",
    "The test",
    "Traffic",
    "Arms",
    "Control and verdict",
    "Goal",
    "Options",
    "Limits on the split",
)


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {name: [] for name in _ORDER}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                group = getattr(parameter, "rich_help_panel", None)
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                groups.setdefault(group if isinstance(group, str) else usual, []).append(record)
        for name, records in groups.items():
            if records:
                with formatter.section(name):
                    formatter.write_dl(records, col_max=24)
