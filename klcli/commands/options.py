"""The flags that several commands take, declared once. Each command gives its own default."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer


def flag(
    text: str, metavar: str | None = None, name: str = "", group: str | None = None, **limits: Any
) -> Any:
    """An option with this help `text`. --help lists each `group` in the order of the parameters."""
    names = [name] if name else []
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=group, **limits)


setting = partial(flag, group="Settings of the methods")
computing = partial(flag, group="Where to compute")

_SETS = "default, paper, nuclear, metrology, particle, quick, all"
Methods = Annotated[str, flag(f"Methods, estimators or sets ({_SETS}).", "LIST")]
Level = Annotated[float, flag("The level of every interval.", "L")]
Format = Annotated[Literal["table", "json", "csv"], flag("What to print.", name="--format")]
Report = Annotated[Path | None, flag("Write a report with figures.", "FILE.html")]
Replicates = Annotated[int, setting("Resamples for the bootstrap and HPB.", "N")]
Seed = Annotated[int | None, setting("The seed of every random draw.", "N")]
TauPrior = Annotated[
    str | None, setting("Such as half-cauchy:5, half-normal:mad or nist.", "PRIOR")
]
EffectDof = Annotated[str, setting("Degrees of freedom of bayes-student.", "NU|infer")]
Asymmetric = Annotated[
    bool, setting("Let the sampled models use both sides of each error.", name="--asymmetric")
]
Device = Annotated[str, computing("auto keeps small jobs on the CPU.", "auto|cpu|gpu")]
Precision = Annotated[int, computing("Bits per number in resampling.", "64|32")]
Workers = Annotated[int | None, computing("Run on this many local Dask workers.", "N")]
Scheduler = Annotated[str | None, computing("Run on the Dask scheduler there.", "ADDRESS")]
