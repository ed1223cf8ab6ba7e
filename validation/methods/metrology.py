"""The reference values of metrology, as registry methods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from klmodels.classical import metrology
from klmodels.classical.metrology import Leaf, TreeTests, tree
from klmodels.classical.metrology.linear_pool import FEWEST_DOF
from klmodels.classical.metrology.medians import FEWEST_TO_REDRAW, redraws_rows
from klmodels.distributions import Draws
from klmodels.levels import ONE_SIGMA
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from . import bayesian, classical
from .details import OwnViewDetails, VerboseDetails, WeightedSum, Weights
from .interface import Estimates, Explanation, Method, Outcome, Workspace
from .settings import Settings
from .sharing import batched

FAMILY = "Metrology"
_NIST = (
    "A. Possolo, A. Koepke, D. Newton and M. R. Winchester, Decision tree for key comparisons, "
    "Journal of Research of the National Institute of Standards and Technology 126, 126007 (2021)"
)
# Each leaf in words, and the method that serves it.
LEAVES = {
    Leaf.DERSIMONIAN_LAIRD: ("DerSimonian-Laird", "dl/wald"),
    Leaf.WEIGHTED_MEDIAN: ("weighted median", "weighted-median/bootstrap"),
    Leaf.NORMAL_EFFECTS: ("normal effects", "bayes-normal/exact"),
    Leaf.LAPLACE_EFFECTS: ("Laplace effects", "bayes-laplace/nuts"),
    Leaf.SKEW_EFFECTS: ("skew Student-t effects", "bayes-skew/nuts"),
}
ROWS_NEEDED = f"the tests need from {tree.FEWEST_ROWS} to {tree.MOST_ROWS:,} rows"


@dataclass(frozen=True)
class Moderation(VerboseDetails):
    """The power alpha of the moderated mean, and Paule and Mandel's tau^2."""

    power: float
    tau2: float


@dataclass(frozen=True)
class MonteCarlo(VerboseDetails):
    """The draws behind a result, and the Monte Carlo errors of its numbers."""

    replicates: int
    seed: int
    mcse_estimate: float
    mcse_low: float
    mcse_high: float

    @classmethod
    def of(cls, workspace: Workspace, draws: Draws, of_estimate: float, *more: str) -> MonteCarlo:
        """Given the standardised Monte Carlo error of the estimate, and a subclass's fields."""
        settings, unit = workspace.settings, float(workspace.batch.unit[0])
        low, high = (unit * draws.quantile_mcse(settings.tails)[0]).tolist()
        return cls(settings.replicates, settings.seed, unit * of_estimate, low, high, *more)


@dataclass(frozen=True)
class PerturbedMedians(MonteCarlo):
    """The draws of Cox's procedure B, from which its degrees of equivalence come too."""


@dataclass(frozen=True)
class MedianBootstrap(MonteCarlo):
    """The draws of the weighted median, which are "redrawn rows" or "Laplace errors"."""

    bootstrap: str


@dataclass(frozen=True)
class Verdict:
    """One of the tree's tests. Its `hypothesis` is `rejected` when `p_value` is below `size`."""

    hypothesis: str
    test: str
    statistic: float
    p_value: float
    size: float
    rejected: bool


@dataclass(frozen=True)
class Decision(OwnViewDetails):
    """The tree's three tests, the `leaf` that they lead to, and the method that serves it."""

    tests: tuple[Verdict, ...]
    leaf: str
    leaf_method: str

    @classmethod
    def of(cls, found: TreeTests, symmetry_size: float) -> Decision | None:
        """From the tests of a batch of one; None if they could not be made."""
        if found.leaf[0] == Leaf.NONE:
            return None
        tests = (
            ("homogeneity", "Cochran's Q", found.q, found.homogeneity_p, tree.HOMOGENEITY_SIZE),
            ("normality", "Shapiro-Wilk", found.shapiro_w, found.normality_p, tree.NORMALITY_SIZE),
            ("symmetry", "Miao-Gel-Gastwirth", found.asymmetry, found.symmetry_p, symmetry_size),
        )
        verdicts = (
            Verdict(hypothesis, test, statistic.item(), p.item(), size, p.item() < size)
            for hypothesis, test, statistic, p, size in tests
        )
        return cls(tuple(verdicts), *LEAVES[Leaf(found.leaf[0])])

    def at_other_sizes(self) -> Iterator[str]:
        """Where the size that NIST's manual or program gives the test of symmetry leads instead."""
        homogeneity, normality, symmetry = (np.array([each.p_value]) for each in self.tests)
        used = self.tests[-1]
        for size, source in zip(tree.SYMMETRY_SIZES, ("manual", "program"), strict=True):
            leaf, method = LEAVES[Leaf(tree.leaves(homogeneity, normality, symmetry, size)[0])]
            if leaf != self.leaf:
                yield (
                    f"symmetry has p = {used.p_value:.2g}, so with that test at {size} instead of "
                    f"{used.size:g}, as in NIST's {source}, the leaf is {leaf} ({method}) and not "
                    f"{self.leaf} (--symmetry-size {size})"
                )


def _tests(batch: Batch, settings: Settings) -> TreeTests:
    """The tree's tests under the user's settings. One table gets all three, even if two decide."""
    return metrology.decision_tree(
        batch,
        settings.replicates,
        settings.seed,
        every_test=len(batch) == 1,
        symmetry_size=settings.symmetry_size,
    )


def decide(table: Measurements, settings: Settings) -> Decision | None:
    """The tree's tests of one table and the leaf that they lead to, without running that leaf."""
    return Decision.of(_tests(Batch.from_table(table), settings), settings.symmetry_size)


def _moderated(workspace: Workspace) -> Estimates:
    batch = workspace.batch
    result = batched(workspace, "pmm", metrology.power_moderated_mean)

    def explain() -> Explanation:
        if not result.converged[0]:
            return Explanation.of(reason=classical.TAU_UNSETTLED)
        weights = Weights.of(workspace.table, result.weights)
        tau = float(batch.widths(result.tau)[0])
        moderation = Moderation(float(result.power[0]), tau**2)
        return Explanation.of(moderation, weights, WeightedSum.of(batch, result.weights))

    return Estimates.wald(
        np.where(result.converged, result.location, np.nan),
        result.se,
        scale=result.tau,
        rates={"zero_scale": result.tau == 0},
        explain=explain,
    )


def _pool(workspace: Workspace) -> Estimates:
    pool = metrology.linear_pool(workspace.batch)

    def explain() -> Explanation:
        if np.isnan(pool.mean[0]):
            reason = f"a row has under {FEWEST_DOF} degrees of freedom, too few to scale its t"
            return Explanation.of(reason=reason)
        no_sd = (
            "a row has two degrees of freedom or fewer, so the pool has no standard deviation; "
            "that row's t is scaled as in the NIST Consensus Builder"
        )
        return Explanation.of(warnings=[no_sd] if np.isnan(pool.sd[0]) else [])

    outcome = np.where(np.isnan(pool.mean), Outcome.NOT_APPLICABLE, Outcome.OK)
    return Estimates(pool.mean, pool.distribution, pool.sd, outcome=outcome, explain=explain)


def _perturbed_median(workspace: Workspace) -> Estimates:
    batch, count, seed = workspace.batch, workspace.settings.replicates, workspace.settings.seed
    draws = Draws.of(metrology.perturbed_medians(batch, count, seed, workspace.progress))

    def explain() -> Explanation:
        of_mean = float(draws.sd[0]) / count**0.5
        return Explanation.of(PerturbedMedians.of(workspace, draws, of_mean))

    return Estimates(draws.mean, draws, draws.sd, explain=explain)


def _weighted_median(workspace: Workspace) -> Estimates:
    batch, count, seed = workspace.batch, workspace.settings.replicates, workspace.settings.seed
    draws = Draws.of(metrology.weighted_median_replicates(batch, count, seed, workspace.progress))
    estimate = metrology.weighted_median(batch)
    # NIST's standard uncertainty, which unlike the SD allows for draws that lie to one side.
    se = np.quantile(np.abs(draws.ordered - estimate[:, None]), ONE_SIGMA, axis=1)

    def explain() -> Explanation:
        redrawn, warnings = redraws_rows(batch.values[batch.mask]), []
        if not redrawn and tree.cochran(batch)[1][0] < tree.HOMOGENEITY_SIZE:
            warnings.append(
                f"with under {FEWEST_TO_REDRAW} distinct values its bootstrap takes the quoted "
                "errors as right, and these rows scatter too much for the Decision Tree to use it"
            )
        kind = "redrawn rows" if redrawn else "Laplace errors"
        return Explanation.of(MedianBootstrap.of(workspace, draws, 0.0, kind), warnings=warnings)

    return Estimates(estimate, draws, se, explain=explain)


def _independent(table: Measurements | None) -> Measurements | None:
    if table is None or table.correlation is None:
        return table
    kept = {name: getattr(table, name) for name in ("labels", "dof", "included", "unit")}
    return Measurements(table.exact_values, table.uncertainties, **kept)


def leaf_method(name: str) -> Method:
    """The built-in method that serves a leaf. A user's method of the same name does not."""
    built_in = (*classical.METHODS, *bayesian.METHODS, *METHODS)
    method = next(each for each in built_in if each.name == name)
    return replace(method, handles_mask=True, trusted=True)


def _tree(workspace: Workspace) -> Estimates:
    # The tests and two of the leaves cannot use correlations, so no part of the tree does.
    batch, settings = replace(workspace.batch, correlation=None), workspace.settings
    found = _tests(batch, settings)
    leaf_settings = replace(settings, tau_prior=settings.tau_prior or "nist", asymmetric=False)
    table, answers = _independent(workspace.table), []
    for leaf, (_, name) in LEAVES.items():
        if (members := np.flatnonzero(found.leaf == leaf)).size:
            part = Workspace(batch.take(members), leaf_settings, table, (name,), workspace.progress)
            answers.append((members, leaf_method(name).run(part)))

    whole = Estimates.joined(len(batch), answers)

    def explain() -> Explanation:
        decision = Decision.of(found, settings.symmetry_size)
        if decision is None:
            return Explanation.of(reason=ROWS_NEEDED)
        at_leaf = whole.explain()
        warnings = (*decision.at_other_sizes(), *at_leaf.warnings)
        return replace(at_leaf, records=(decision, *at_leaf.records), warnings=warnings)

    # A leaf that does not sample is never badly sampled. Not every leaf has its own prediction.
    poor = np.nan_to_num(whole.rates.get("badly_sampled", np.zeros(len(batch))))
    return replace(whole, rates={"badly_sampled": poor}, predict=None, explain=explain)


METHODS: tuple[Method, ...] = (
    Method(
        "pmm/wald",
        "confidence",
        "The power-moderated mean of the CCRI(II), with power 2 - 3/n and no row left out.",
        _moderated,
        scale_name="tau",
        family=FAMILY,
        references=(
            "S. Pommé and J. Keightley, Determination of a reference value and its uncertainty "
            "through a power-moderated mean, Metrologia 52, S200-S212 (2015)",
        ),
    ),
    Method(
        "pool/linear",
        "descriptive",
        "The equal mixture of the rows' own distributions; it does not narrow with more rows.",
        _pool,
        uses_dof=True,
        family=FAMILY,
        references=(
            "M. Stone, The opinion pool, Annals of Mathematical Statistics 32, 1339-1342 (1961)",
            "A. Koepke, T. Lafarge, A. Possolo and B. Toman, Consensus building for "
            "interlaboratory studies, key comparisons, and meta-analysis, Metrologia 54, S34-S62 "
            "(2017)",
        ),
    ),
    Method(
        "median/perturbed",
        "descriptive",
        "Cox's procedure B: the mean, SD and equal-tailed range of the median of perturbed rows.",
        _perturbed_median,
        uses_correlations=True,
        resamples=True,
        family=FAMILY,
        references=(
            "M. G. Cox, The evaluation of key comparison data, Metrologia 39, 589-595 (2002)",
        ),
    ),
    Method(
        "weighted-median/bootstrap",
        "descriptive",
        "The median with weights 1/u^2, with the range of the NIST Decision Tree's bootstrap.",
        _weighted_median,
        uses_dof=True,
        resamples=True,
        family=FAMILY,
        references=(_NIST,),
    ),
    Method(
        "tree/nist",
        "confidence",
        "The NIST Decision Tree: three tests choose one of five methods, whose interval is given.",
        _tree,
        scale_name="tau",
        uses_dof=True,
        samples=True,
        family=FAMILY,
        references=(
            _NIST,
            "W. Miao, Y. R. Gel and J. L. Gastwirth, A new test of symmetry about an unknown "
            "median, in Random Walk, Sequential Analysis and Related Topics, World Scientific, "
            "199-214 (2006)",
        ),
    ),
)
# The names in the set "metrology", with the general methods that the field also uses. The first
# gives the answer, and is the moderated mean, which allows for scatter and takes any table.
SET = (
    *(method.name for method in METHODS),
    *("bayes-skew/nuts", "weighted/internal", "gls/internal", "mean/t", "dl/wald", "pm/wald"),
    "bayes-normal/exact",
)
