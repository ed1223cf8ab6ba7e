"""Scores the chosen method and its rivals on each half of the PDG's quantities."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from validation import backtest
from validation.methods import HEADLINE

HERE = Path(__file__).parent
RIVALS = [("weighted/birge", "widened"), ("dl/wald", "widened"), ("dl/wald", "predictive")]
METHODS = [HEADLINE, "weighted/birge", "dl/wald"]
HEAVY_TAILS = ["bayes-normal/exact", "bayes-student/nuts", "bayes-laplace/nuts"]


def main() -> None:
    choosing = backtest(methods=METHODS + HEAVY_TAILS, half="choosing")
    choosing.summary.to_csv(HERE / "choosing.csv", index=False, float_format="%.4g")
    unseen = backtest(methods=METHODS, half="unseen")
    unseen.summary.to_csv(HERE / "unseen.csv", index=False, float_format="%.4g")
    scores = unseen.scores
    worst = scores.loc[scores["log_score"].idxmin(), "quantity"]
    variants = {"": unseen, worst: replace(unseen, scores=scores[scores["quantity"] != worst])}
    pd.DataFrame(
        [
            (left_out, *rival, *result.advantage((HEADLINE, "predictive"), rival))
            for left_out, result in variants.items()
            for rival in RIVALS
        ],
        columns=["left_out", "rival", "mode", "log_score_advantage", "se"],
    ).to_csv(HERE / "unseen-advantage.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
