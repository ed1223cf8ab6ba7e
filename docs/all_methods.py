"""Write all-methods.md from the registry: python docs/all_methods.py."""

from pathlib import Path

from klcli.views.methods import USES, by_family, uses
from klcli.views.wording import KINDS
from validation.methods.catalogue import BUILT_IN, SETS

PAGE = Path(__file__).with_name("all-methods.md")


def text() -> str:
    """The page, with a row for each built-in method."""
    lines = [
        "<!-- Written by docs/all_methods.py. -->",
        "# All methods",
        "",
        "`--methods` takes these names, an estimator (`mfv`) for all its intervals, or a set.",
        "The set `quick` has every method that does not sample, and `all` every one.",
        "`klmodels methods` prints this table with the references, and a `--plugin`'s methods.",
        "[Which method when](which-method.md) helps to choose.",
        "",
        "| Method | Kind | Uses | Sets | What it is |",
        "|---|---|---|---|---|",
    ]
    family = None
    for method in by_family(BUILT_IN):
        if method.family != family:
            family = method.family
            lines.append(f"| **{family}** | | | | |")
        sets = ", ".join(name for name in SETS if method.name in SETS[name] and name != "quick")
        cells = (f"`{method.name}`", method.kind, uses(method), sets, method.summary)
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    lines += ["", "| Mark | Meaning |", "|---|---|"]
    lines += [f"| {mark} | {meaning} |" for mark, meaning in (*KINDS.items(), *USES.values())]
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
