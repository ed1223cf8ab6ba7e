"""What only the report has: the methods paragraph, the table as read, and the provenance."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict

from klmodels.digits import significant
from validation import Comparison, Settings
from validation.comparison.cautions import p_value_text
from validation.comparison.results import versions
from validation.methods.details import Replicates

from ..render.blocks import Bullets, Code, Facts, Medium, Only, Section
from .wording import counted, percent


def methods_used(comparison: Comparison, opening: Only | None = None) -> Section:
    """What each method is, and the sources of those that gave an estimate."""
    ran = (result for result in comparison if result.estimate is not None)
    cited = sorted({source for result in ran for source in result.references})
    summaries = Facts({result.method: result.summary for result in comparison.by_family()})
    blocks = [opening, summaries, "References:" if cited else None, Bullets(cited)]
    return Section("Methods and references", blocks, Medium.HTML)


def methods_paragraph(comparison: Comparison) -> str:
    """What was done to this table, with only the sentences that apply to it."""
    table, settings = comparison.table, comparison.settings
    ran = [result for result in comparison if result.estimate is not None]
    sentences = [
        f"We combined {len(table.consensus):,} measurements with klmodels "
        f"{versions()['klmodels']}, by the methods listed below, and give central "
        f"{percent(settings.level)} intervals."
    ]
    if left_out := len(table) - len(table.consensus):
        sentences.append(f"We left out {counted(left_out, 'further measurement')}.")
    if any((part.minus != part.plus).any() for part in table.components):
        sentences.append(
            "Methods that need one uncertainty per row took the mean of the two sides of each "
            "component."
        )
    if table.log:
        sentences.append("Ratios were combined as their natural logarithms.")
    if len(table.components) > 1:
        sentences.append("Components were added in quadrature.")
    sentences.append(
        "Measurements were treated as independent."
        if table.correlation is None
        else "The given correlations were used, except by the methods marked as ignoring them."
    )
    if any(result.record(Replicates) for result in ran):
        sentences.append(
            f"Resampled ranges come from {settings.replicates:,} replicates (seed "
            f"{settings.seed}); they describe an estimator's spread and are not confidence "
            "intervals."
        )
    if any(result.kind == "credible" for result in ran):
        sentences.append("A posterior is summarised by its median and equal-tailed interval.")
    if (first := comparison.answer).status == "ok":
        sentences.append(
            f"The quoted result is that of {first.method}, with errors that span its interval."
        )
    sentences.append("No method can reveal an error that all the measurements share.")
    return " ".join(sentences)


def provenance(command: str, settings: Settings, source: str, sha256: str) -> Section:
    """What is needed to run it again."""

    def listed(items: Mapping[str, object]) -> str:
        return ", ".join(f"{name} {value}" for name, value in items.items() if value is not None)

    def facts() -> Iterator[Facts]:
        from validation.methods.plugins import active

        yield Facts(
            {
                "source": source,
                "SHA-256 of the input": sha256 or None,
                **{f"SHA-256 of {plugin.file}": plugin.sha256 for plugin in active()},
                "settings": listed(asdict(settings)),
                "versions": listed(versions()),
            }
        )

    return Section("Provenance", [Code(command), Only(Medium.HTML, facts)], Medium.HTML)


def influence(comparison: Comparison) -> Facts | None:
    """How well the weighted mean fits, and how concentrated its weights are."""
    weighted = comparison.weighted
    if weighted is None:
        return None
    chance = p_value_text(weighted.p_value)
    correlated = ", with the declared correlations" if weighted.correlated else ""
    return Facts(
        {
            "chi-square": f"{significant(weighted.chi_square, 5)} on "
            f"{counted(len(weighted.labels) - 1, 'degree')} of freedom ({chance}){correlated}",
            "Birge factor": f"{significant(weighted.birge_factor)} (never below 1)",
            "three largest weights": f"{weighted.top_three_weight:.1%} of the total",
            "effective count": f"{significant(weighted.effective_count)}, a measure of how "
            "concentrated the weights are",
        }
    )
