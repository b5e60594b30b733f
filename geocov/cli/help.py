"""--help, with a command's everyday flags, and --help-all, with every one."""

from collections.abc import Mapping
from typing import Any

import click

from ..core.job import option_table as table
from ..core.job.option import Option

_TYPES = {"number": float, "numbers": float, "integer": int}
#: Choices that take more room than this are listed in the help's text, and not beside the flag.
_WIDEST_METAVAR = 26
#: A longer list of choices is left to --help-all.
_MOST_CHOICES = 8
_WANTS_ALL = "geocov.help_all"


class Flag(click.Option):
    """None means not given."""

    def __init__(self, option: Option) -> None:
        self.option = option
        metavar, text = option.metavar or "|".join(option.choices), option.text
        if option.choices and (option.metavar or len(metavar) > _WIDEST_METAVAR):
            metavar, text = option.metavar or "NAME", f"{text} Choices: {', '.join(option.choices)}."
        several = option.repeatable or option.by_variable
        settings: dict[str, Any] = {} if several or option.required else {"default": option.default}
        if option.kind in ("switch", "yes_no"):
            settings["is_flag"] = True
        else:
            settings |= {"type": _TYPES.get(option.kind, str), "metavar": metavar}
            settings["nargs"] = len(metavar.split()) if option.kind == "numbers" else 1
        names = [*(["/".join(option.flags)] if option.kind == "yes_no" else option.flags), option.name]
        super().__init__(names, help=text, multiple=several, required=option.required, **settings)

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        if record is None or ctx.meta.get(_WANTS_ALL):
            return record
        if not self.option.everyday:
            return None
        return record if len(self.option.choices) <= _MOST_CHOICES else (record[0], self.option.text)


def _show_all(ctx: click.Context, parameter: click.Parameter, is_given: bool) -> None:
    if is_given and not ctx.resilient_parsing:
        ctx.meta[_WANTS_ALL] = True
        click.echo(ctx.get_help(), color=ctx.color)
        ctx.exit()


HELP_ALL = click.Option(
    ["--help-all"], is_flag=True, is_eager=True, expose_value=False, callback=_show_all, help="Show every flag."
)


def write_flags(command: click.Command, ctx: click.Context, formatter: click.HelpFormatter) -> None:
    flags = [one for one in command.get_params(ctx) if isinstance(one, click.Option)]
    records = {flag.name: record for flag in flags if (record := flag.get_help_record(ctx))}
    explains_methods = ctx.meta.get(_WANTS_ALL) and {"method", "methods"} & set(records)
    sections: Mapping[str, list[tuple[str, str]]] = {
        title: [records.pop(option.name) for option in options if option.name in records]
        for title, options in table.SECTIONS.items()
    }
    methods = [(", ".join(names.split()), text) for names, text in table.METHOD_TEXTS.items() if explains_methods]
    for title, rows in {**sections, "Methods": methods, "Help": list(records.values())}.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)
