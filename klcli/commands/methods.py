"""`klmodels methods`: the registry, a line for each method."""

from typing import Annotated, Literal

import typer

from ..output import strict_json, terminal


def methods(
    output_format: Annotated[
        Literal["table", "json"], typer.Option("--format", help="How to print the list.")
    ] = "table",
) -> None:
    """List the methods that --methods accepts."""
    from validation import methods_available
    from validation.methods import HEADLINE, SETS

    from ..output.wording import KINDS

    available = methods_available()
    if output_format == "json":
        fields = ("name", "kind", "summary", "needs_uncertainties", "uses_correlations")
        listed = [{field: getattr(method, field) for field in fields} for method in available]
        print(strict_json.dumps({"headline": HEADLINE, "methods": listed, "sets": SETS}), end="")
        return
    terminal.table(
        ["method", "kind", "what it is"],
        [
            [method.name + " *" * (method.name in SETS["default"]), method.kind, method.summary]
            for method in available
        ],
    )
    terminal.paragraph()
    terminal.paragraph(
        f"* runs by default; {HEADLINE} comes first. --methods also takes an estimator, such as "
        f"mfv, for all its intervals, or a set: {', '.join(SETS)}, all."
    )
    terminal.paragraph()
    terminal.facts(KINDS)
