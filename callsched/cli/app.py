"""The one Typer application, which each command's module adds to."""

from typing import Annotated

import typer

app = typer.Typer(
    name="callsched",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"callsched {version('callsched')}")
        raise typer.Exit


@app.callback()
def callsched(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Bandwidth admission control for star and tree networks. Start with: callsched demo"""
