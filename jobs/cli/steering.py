"""Commands that steer the chargers."""

import typer

app = typer.Typer()
