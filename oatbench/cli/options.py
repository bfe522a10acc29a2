"""Flags from the table of options, and the headings of --help."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from oatbench.errors import InputError
from oatbench.options.kinds import Switch
from oatbench.options.row import Option, flag_of, rows_of
from oatbench.options.table import GROUPS
from oatbench.options.view import VIEW_GROUPS

Command = Callable[..., None]
Given = dict[str, Any]  # the options that were typed, as keywords in SI
ScanArgument = Annotated[
    str,
    typer.Argument(metavar="SCAN", help="An IPASC or iThera scan, signals as FILE or FILE:KEY, or a folder of them."),
]


def flag(metavar: str, text: str) -> Any:
    """For an option of one command alone."""
    return typer.Option(metavar=metavar, help=text)


def with_options(*groups: type, hidden: Sequence[type] = ()) -> Callable[[Command], Command]:
    """Gives a command a flag for each option of these groups. It gets those that were typed as its parameter `given`.

    --help leaves out the `hidden` groups.
    """
    rows = {name: row for group in (*groups, *hidden) for name, row in rows_of(group).items()}
    unlisted = {name for group in hidden for name in rows_of(group)}
    headed = [part for part in (*GROUPS, *VIEW_GROUPS) if any(issubclass(group, part) for group in (*groups, *hidden))]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            typed = {name: values.pop(name) for name in rows}
            given = {name: _parsed(name, rows[name], text) for name, text in typed.items() if text is not None}
            command(**values, given=given)

        own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "given"]
        parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in own]
        parameters += [_parameter(name, row, name in unlisted) for name, row in rows.items()]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        vars(run)["headings"] = {name: group.__doc__ for group in headed for name in rows_of(group) if name in rows}
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parsed(name: str, row: Option, typed: str | bool) -> Any:
    return typed if isinstance(typed, bool) else row.kind.parse(typed, flag_of(name))


def _parameter(name: str, row: Option, hidden: bool) -> inspect.Parameter:
    """Its default is None, so that a flag which names the usual value still overrides a scanner file."""
    long = flag_of(name)
    annotation: Any
    if isinstance(row.kind, Switch):
        both = f"{long}/--no-{long[2:]}"
        annotation = Annotated[bool | None, typer.Option(both, help=row.help, hidden=hidden, show_default=False)]
    else:
        described = typer.Option(long, metavar=row.kind.metavar, help=explanation(row), hidden=hidden)
        annotation = Annotated[str | None, described]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def explanation(row: Option) -> str:
    """The row's help, with its example and its default."""
    text = row.help
    if row.example:
        text += f" Example: {row.example}."
    if row.default not in (None, ()) and not isinstance(row.kind, Switch):
        text += f" Default: {row.default:g}." if isinstance(row.default, float) else f" Default: {row.default}."
    return text


class Sectioned(TyperCommand):
    """Lists the options under the headings of their groups."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        headings = getattr(self.callback, "headings", {})
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record:
                is_argument = parameter.param_type_name == "argument"
                heading = "Arguments" if is_argument else headings.get(parameter.name, "Options")
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=24)


def require_picture(path: Path, inputs: list[Path]) -> None:
    from oatbench.atomic import check_writable

    if path.suffix.lower() != ".png":
        raise InputError(f"the output is a picture; end {path} in .png")
    check_writable(path, inputs)
