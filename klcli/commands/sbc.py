"""`klmodels sbc`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from klmodels.errors import InputError, check_choice

if TYPE_CHECKING:
    from validation.sbc.results import Calibration, Ranks

_FILES = ("calibration.json", "summary.csv", "quantities.png", "families.png", "report.html")
_COLUMNS = ("p-value", "uniform", "in central 68%", "in central 95%", "no rank")
_COMPARED = (
    "The true consensus under each other method's distribution, on the same data sets. These "
    "methods do not assume the simulated model, and do not enter the verdict."
)


def sbc(
    method: Annotated[
        str,
        typer.Argument(
            help="bayes-mixed, bayes-normal/exact, or with NUTS bayes-normal, -student, -laplace, "
            "-scale or -grouped.",
            metavar="METHOD",
        ),
    ],
    datasets: Annotated[int, typer.Option(help="Data sets to simulate and fit.")] = 1000,
    output_format: Annotated[str, typer.Option("--format", help="table, json or csv.")] = "table",
    out: Annotated[Path | None, typer.Option(help="A folder for JSON, CSV, figures, HTML.")] = None,
    design: Annotated[
        str | None,
        typer.Option(help="A table whose uncertainties, groups and dof to use.", metavar="DATA"),
    ] = None,
    tau_prior: Annotated[str | None, typer.Option(help="Such as half-normal:2.")] = None,
    effect_dof: Annotated[str, typer.Option(help="Of Student-t effects, or 'infer'.")] = "4",
    asymmetric: Annotated[
        bool, typer.Option("--asymmetric", help="Use the design's asymmetric errors.")
    ] = False,
    compare: Annotated[
        str | None, typer.Option(help="Other methods to rank on the same data, or 'none'.")
    ] = None,
    replicates: Annotated[int, typer.Option(help="For compared methods that resample.")] = 999,
    fault: Annotated[
        str | None, typer.Option(help="Break the posterior on purpose: prior, drop-one or narrow.")
    ] = None,
    alpha: Annotated[float, typer.Option(help="The chance of rejecting a right posterior.")] = 0.01,
    chains: Annotated[int | None, typer.Option(help="Chains per data set.")] = None,
    warmup: Annotated[int | None, typer.Option(help="Warm-up iterations per chain.")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws per chain, before thinning.")] = None,
    seed: Annotated[int, typer.Option(help="The seed of every random draw.")] = 0,
    device: Annotated[str, typer.Option(help="auto, cpu or gpu.")] = "auto",
) -> None:
    """Check a hierarchical model's posterior by simulation-based calibration.

    Exits with 1 if it is not calibrated. Example: klmodels sbc bayes-student --out sbc
    """
    check_choice("format", output_format, ("table", "json", "csv"))
    try:
        dof = effect_dof if effect_dof == "infer" else float(effect_dof)
    except ValueError:
        raise InputError(f"--effect-dof must be a number or 'infer'; got '{effect_dof}'") from None

    import klmodels
    from klmodels.files import check_writable, make_folder
    from validation.sbc.built_in import COMPARED, calibrate
    from validation.sbc.engine import SAMPLER

    from ..output import safe_csv, terminal
    from ..output.progress import progress

    table = None if design is None else klmodels.read(design)
    if out is not None:
        for name in _FILES:
            check_writable(make_folder(out) / name, [design] if design else [])
    with progress() as report:
        result = calibrate(
            method,
            datasets=datasets,
            design=table,
            tau_prior=tau_prior,
            effect_dof=dof,
            asymmetric=asymmetric,
            compare=COMPARED if compare is None else compare,
            replicates=replicates,
            fault=fault,
            sampler=SAMPLER.resized(chains, warmup, draws),
            seed=seed,
            alpha=alpha,
            execution=klmodels.Execution(device),
            progress=report,
        )
    if out is not None:
        _write(result, out)
    if output_format == "table":
        _show(result)
    else:
        text = _json(result) if output_format == "json" else safe_csv.dumps(result.to_frame())
        sys.stdout.write(text)
    terminal.warn(*_warnings(result))
    if out is not None:
        terminal.note(f"Report: {out / 'report.html'}")
    if not result.calibrated:
        raise typer.Exit(1)


def _json(result: Calibration) -> str:
    from validation.comparison import versions

    from ..output import strict_json

    return strict_json.dumps(result.to_dict() | {"versions": versions()})


def _warnings(result: Calibration) -> list[str]:
    if not result.badly_sampled:
        return []
    return [f"{result.badly_sampled:,} of {result.datasets:,} fits were badly sampled; all count"]


def _rule(result: Calibration) -> str:
    return (
        f"A quantity fails at p <= {result.threshold:.2g}, so a right posterior is rejected at "
        f"most {100 * result.alpha:g}% of the time. Shares are given ± their Monte Carlo error."
    )


def _facts(result: Calibration) -> dict[str, object]:
    settings = result.settings
    return {
        "Studies per data set": len(settings["design"]["uncertainties"]),
        "Priors": "; ".join(f"{name} {prior}" for name, prior in settings["priors"].items()),
        "Badly sampled fits": result.badly_sampled,
        "Seed": settings["seed"],
    }


def _rows(histograms: tuple[Ranks, ...], threshold: float) -> list[list[Any]]:
    from validation.sbc.uniformity import SMALLEST_P

    rows = []
    for ranks in histograms:
        cells = [""] * 4
        if (p := ranks.p_value) is not None:
            cells = [f"{'<' * (p <= SMALLEST_P)}{p:.2g}", "yes" if p > threshold else "no"]
            cells += ["{:.3f} ± {:.3f}".format(*ranks.coverage(level)) for level in (0.68, 0.95)]
        rows.append([ranks.name, *cells, ranks.failed])
    return rows


def _show(result: Calibration) -> None:
    from ..output import terminal

    terminal.paragraph(result.verdict, bold=True)
    terminal.paragraph(_rule(result))
    terminal.facts(_facts(result))
    terminal.heading("Test quantities")
    terminal.table(("quantity", *_COLUMNS), _rows(result.quantities, result.threshold))
    if result.comparisons:
        terminal.heading("Other methods")
        terminal.paragraph(_COMPARED)
        terminal.table(("method", *_COLUMNS), _rows(result.comparisons, result.alpha))


def _write(result: Calibration, out: Path) -> None:
    from klmodels.figures import style
    from klmodels.files import write_text
    from validation.comparison import versions
    from validation.sbc.figures import overview, plot_families

    from ..output import page, safe_csv

    record, summary, panels_file, families_file, report = (out / name for name in _FILES)
    write_text(record, _json(result))
    safe_csv.write(summary, result.to_frame())
    panels = overview(result)
    families, axes = style.new_figure(size=(9.0, 4.5))
    plot_families(result, axes)
    style.save(panels, panels_file)
    style.save(families, families_file)
    quantities = [
        page.Picture(panels, "A line leaves its band when its quantity fails."),
        page.Table(("quantity", *_COLUMNS), _rows(result.quantities, result.threshold)),
    ]
    others = [
        _COMPARED,
        page.Picture(families, "The rank of the true consensus under each method."),
        page.Table(("method", *_COLUMNS), _rows(result.comparisons, result.alpha)),
    ]
    verdict = [page.Lead(result.verdict, _rule(result)), page.Warnings(_warnings(result))]
    sections: dict[str, Any] = {
        "Verdict": verdict,
        "Test quantities": quantities,
        "Other methods": others if result.comparisons else [],
        "Settings": [page.Facts(_facts(result) | versions())],
    }
    page.write_page(
        report,
        "Simulation-based calibration",
        [page.Section(title, blocks) for title, blocks in sections.items()],
        subtitle=result.method,
    )
