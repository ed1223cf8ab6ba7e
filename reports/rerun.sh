#!/usr/bin/env bash
# Runs every published study again, in place, with the `klmodels` and `python` on PATH.
# A simulation resumes from its chunks/ folder; delete that to compute it afresh.
set -euo pipefail
cd "$(dirname "$0")"

klmodels reproduce --out paper
for study in coverage coverage-nuts robustness; do
  klmodels simulate "$study/spec.toml" --out "$study"
done
klmodels backtest --methods all --out backtest
for script in truth/run robustness/figures sbc/run sbc-models/run approximations/run \
  calibration/run \
  pdg-averages/{run,causes} headline/{search,safety}; do
  python "$script.py"
done
