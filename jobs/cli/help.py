"""The top command's help: commands grouped by task, and flags without a type."""

import re
from typing import Any

from typer.core import TyperGroup, TyperOption

# In the order in which a newcomer needs them.
TASKS = {
    "Get started": "demo init import fetch doctor settings example-tariff",
    "Bid every day": "run status bid approve alerts",
    "See what it costs": "backfill compare size settle report explain export close",
    "Say what changes in the fleet": "declare expect retire erase",
    "Steer the chargers": "dispatch outlook charge-now battery driver-link charger ocpi",
    "Look after the database": "db",
    "Research": "forecast solve study",
}
_TASK_OF = {command: task for task, commands in TASKS.items() for command in commands.split()}


class PlainHelp(TyperGroup):
    """The top command. Typer would show `<bool>` beside every flag of every command under it."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _hide_types_of_flags(self, ctx)
        for name, command in self.commands.items():
            _list_under_its_task(name, command)
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: Any) -> list[str]:
        return [name for name in {**_TASK_OF, **self.commands} if name in self.commands]


def _list_under_its_task(name: str, command: Any) -> None:
    """The list shows a command's first sentence, and its own help the rest."""
    command.rich_help_panel = _TASK_OF.get(name, "Other commands")
    command.short_help = re.split(r"(?<=[.?])\s", command.help or "", maxsplit=1)[0]


def _hide_types_of_flags(command: Any, context: Any) -> None:
    for parameter in command.get_params(context):
        if isinstance(parameter, TyperOption) and parameter.is_flag:
            parameter.metavar = ""
    for each in getattr(command, "commands", {}).values():
        _hide_types_of_flags(each, context)
