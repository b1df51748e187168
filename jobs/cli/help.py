"""Help in which a flag shows no type, since it takes no value."""

from typing import Any

from typer.core import TyperGroup, TyperOption


class PlainHelp(TyperGroup):
    """The top command. Typer would show `<bool>` beside every flag of every command under it."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _hide_types_of_flags(self, ctx)
        return super().parse_args(ctx, args)


def _hide_types_of_flags(command: Any, context: Any) -> None:
    for parameter in command.get_params(context):
        if isinstance(parameter, TyperOption) and parameter.is_flag:
            parameter.metavar = ""
    for each in getattr(command, "commands", {}).values():
        _hide_types_of_flags(each, context)
