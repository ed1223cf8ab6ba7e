"""Plants one-line faults at random places in the source, and says which the tests miss.

    pytest -n auto --dist loadfile --cov --cov-context=test      # needs pytest-cov
    python tests/plant_faults.py SEED [--faults 20]

Each fault goes into a copy of the checkout, and meets the tests that ran its line, the most
particular first. Places are drawn from the whole source, so a line that no test runs counts as a
survivor. Read each survivor: some are harmless, and some are caught only by a test that starts
another process, which the coverage does not follow. This is not part of CI.
"""

import argparse
import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from coverage import CoverageData

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("klmodels", "hierarchical", "validation", "klcli")
SWAPS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.In: ast.NotIn,
    ast.NotIn: ast.In,
    ast.Is: ast.IsNot,
    ast.IsNot: ast.Is,
}


@dataclass(frozen=True)
class Fault:
    path: Path
    node: ast.expr
    wrong: ast.expr

    def __str__(self):
        place = f"{self.path.relative_to(ROOT)}:{self.node.lineno}"
        return f"{place}  {ast.unparse(self.node)}  ->  {ast.unparse(self.wrong)}"

    def source(self):
        lines = self.path.read_bytes().splitlines(keepends=True)
        line = lines[self.node.lineno - 1]
        before, after = line[: self.node.col_offset], line[self.node.end_col_offset :]
        lines[self.node.lineno - 1] = before + f"({ast.unparse(self.wrong)})".encode() + after
        return b"".join(lines)


def spoiled(node):
    """The expression with one fault in it, if it is of a kind that takes one."""
    match node:
        case ast.BinOp(left, op, right) if type(op) in SWAPS:
            return ast.BinOp(left, SWAPS[type(op)](), right)
        case ast.BoolOp(op, values):
            return ast.BoolOp(SWAPS[type(op)](), values)
        case ast.Compare(left, [op], others):
            return ast.Compare(left, [SWAPS[type(op)]()], others)
        case ast.UnaryOp(ast.Not() | ast.USub() | ast.Invert(), operand):
            return operand
        case ast.Constant(value) if type(value) in (int, float):
            return ast.Constant(2 * value or 1)
    return None


def faults():
    for path in sorted(path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if (wrong := spoiled(node)) and node.lineno == node.end_lineno:
                yield Fault(path, node, wrong)


def tests_of(fault, data):
    """The tests that ran the line; or, for a line that runs on import, any line of its file."""
    contexts = data.contexts_by_lineno(str(fault.path))
    lines_run = Counter(each for found in contexts.values() for each in found if each)
    # A line inside a long statement may be booked to the line on which the statement starts.
    statements = [
        node.lineno
        for node in ast.walk(ast.parse(fault.path.read_bytes()))
        if isinstance(node, ast.stmt) and node.lineno <= fault.node.lineno <= node.end_lineno
    ]
    found = contexts.get(fault.node.lineno) or contexts.get(max(statements), [])
    if "" in found:
        found = lines_run
    ordered = sorted(found, key=lambda each: -lines_run[each])
    return list(dict.fromkeys(each.rpartition("|")[0] for each in ordered))


def verdict(fault, tests, copy, seconds):
    if not tests:
        return "SURVIVED (not run by any test)"
    planted = copy / fault.path.relative_to(ROOT)
    planted.write_bytes(fault.source())
    # A fixture's lines are booked to the first test that uses it, so whole files come second.
    files = list(dict.fromkeys(test.partition("::")[0] for test in tests))
    try:
        for chosen in (tests[:30], files):
            ended = subprocess.run(
                [sys.executable, "-m", "pytest", "-x", "-q", *chosen],
                cwd=copy,
                env=os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"},
                capture_output=True,
                text=True,
                timeout=seconds,
            )
            failed = [
                line for line in ended.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))
            ]
            if failed:
                return f"caught: {failed[0][:120]}"
    except subprocess.TimeoutExpired:
        return f"UNDECIDED after {seconds} s"
    finally:
        shutil.copy(fault.path, planted)
    return "SURVIVED" if ended.returncode == 0 else f"UNDECIDED (exit code {ended.returncode})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seed", type=int)
    parser.add_argument("--faults", type=int, default=20)
    parser.add_argument("--seconds", type=int, default=300, help="the limit of one run of pytest")
    options = parser.parse_args()
    data = CoverageData(ROOT / ".coverage")
    data.read()
    if not data.measured_files():
        parser.error("there is no .coverage; run the tests with --cov --cov-context=test first")
    drawn = random.Random(options.seed).sample(list(faults()), options.faults)
    with tempfile.TemporaryDirectory() as scratch:
        ignored = shutil.ignore_patterns(".*", "build", "__pycache__")
        copy = shutil.copytree(ROOT, Path(scratch, "checkout"), ignore=ignored)
        for fault in drawn:
            found = verdict(fault, tests_of(fault, data), copy, options.seconds)
            print(f"{fault}\n    {found}", flush=True)


if __name__ == "__main__":
    main()
