"""How work is laid out over rows, lanes, calls and threads. Little of this needs compiling.

The sizes are tuned by the benchmarks and change only the speed, so the tables here are pins.
"""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from klmodels import CAUCHY, LOGISTIC, Execution, InputError, runtime
from klmodels.estimation.plan import GPU_JOB, Plan
from klmodels.kernels import Schedule
from klmodels.kernels.reductions import Sample
from klmodels.kernels.schedule import solver_for, summarise_many

H100 = 132 * 2048 + 1


@pytest.mark.parametrize(
    ("rows", "blocks"),
    [
        (10, [(10,)]),
        (23, [(8, 2), (7,)]),
        *((k * count, [(k, count)]) for k, count in {10: 3, 9: 3, 8: 3, 7: 3, 6: 2, 5: 5}.items()),
    ],
)
def test_rows_are_summed_in_the_longest_blocks_that_divide_them(rows, blocks):
    seen = []
    jax.eval_shape(lambda x: Sample(x).sums(lambda x: seen.append(x.shape) or [x]), np.ones(rows))
    assert seen == blocks


def test_only_short_whole_samples_in_float64_share_their_divisions():
    def divisions(shape, dtype=float, *rest):
        with jax.enable_x64(True):
            sums = jax.make_jaxpr(lambda sample: sample.weighted_sums(2.0, 1.0, lambda w, d: [w]))
            steps = sums(Sample(np.ones(shape, dtype), *rest)).eqns
        return sum(step.outvars[0].aval.size for step in steps if step.primitive.name == "div")

    assert [divisions((rows, 1)) for rows in (10, 11, 24, 25)] == [10, 7, 12, 25]
    others = [(np.float32,), (float, np.array([9])), (float, None, "whole")]
    assert [divisions(16), *(divisions((16, 1), *each) for each in others)] == [16] * 4


def test_the_lanes_on_either_side_of_each_length():
    cpu = {32: 1000, 33: 400, 64: 400, 65: 100, 512: 100, 513: 24, 4096: 24, 4097: 4}
    assert {rows: Schedule.of("cpu", rows) for rows in cpu} == {
        rows: Schedule(lanes, 1, 1, 1, "blocks") for rows, lanes in cpu.items()
    }
    assert [Schedule.of("gpu", rows) for rows in (48, 49, 2**10, 2**24)] == [
        Schedule(H100, 1, 256, 8, "unrolled"),
        *(Schedule(lanes, 1, 256, 1, "whole") for lanes in (H100, 2**15, 4)),
    ]


def test_a_round_is_whole_kernels_and_at_least_what_the_solver_asks_for():
    fixed_point, newton = map(solver_for, (CAUCHY, LOGISTIC))
    assert [Schedule(1).round_length(each, 1) for each in (fixed_point, newton)] == [24, 6]
    assert [Schedule(1, fused=4).round_length(newton, least) for least in (1, 8, 9)] == [8, 8, 12]


def test_a_last_tile_that_is_not_full_is_summarised_too():
    samples = np.arange(8.0, dtype=np.float32).reshape(4, 2) ** 2
    found = jax.jit(lambda x: summarise_many(x, None, Schedule(3), False))(samples)
    assert_allclose([found.median, found.sd], [samples.mean(axis=1), samples.std(axis=1)])


def machine(monkeypatch, platform, count, memory=None):
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": memory})
    monkeypatch.setattr(Execution, "devices", lambda self: [device] * count)


@pytest.mark.parametrize(
    ("cards", "memory", "samples", "threads", "size"),
    [
        (1, 2**36, 2 * 2**10, None, 2**10),
        (1, 2**36, 2 * 2**10 + 1, None, 2**15),
        (1, 2**36, 2 * 2**15 + 1, None, H100),
        (1, 2**36, 2 * H100 + 1, None, 4 * H100),
        (1, 2**36, 10**9, None, 4 * H100),
        (3, 2**36, 6 * 2**10, None, 2**10),
        # Half the card goes to its threads, at twelve float64 arrays of 24 + 4 columns.
        (1, 2 * 2 * 96 * 28 * 1000, 10**9, None, 1000),
        (2, 2 * 3 * 96 * 28 * 1000, 10**9, 5, 1000),
        (1, 1, 10**9, None, 1),
    ],
)
def test_the_samples_in_one_call_on_a_card(monkeypatch, cards, memory, samples, threads, size):
    machine(monkeypatch, "gpu", cards, memory)
    assert Plan.of(24, Execution(threads=threads), samples=samples).size == size


def test_a_long_table_has_its_own_width_and_so_needs_no_counts(monkeypatch):
    machine(monkeypatch, "cpu", 1, 2**36)
    short, long, longest = (Plan.of(rows, Execution()) for rows in (1000, 1025, 2**22))
    heavy = Plan.of(21, Execution(), samples=10**5)
    assert (short.width, long.width, longest.size) == (1024, 1025, longest.schedule.lanes)
    assert [plan.masks(False) for plan in (short, long, heavy)] == [True, False, False]
    assert long.masks(True) and heavy.masks(True)
    assert Plan.of(21, Execution(schedule="gpu", batch_size=1)).size == 1
    assert Plan.of(2**22, Execution(schedule="gpu")).size == 1


def test_a_job_is_small_below_its_limit():
    for limit, least in ((2**13, ()), (2**21, (GPU_JOB,))):
        assert [Execution().for_job(n, *least).small for n in (limit - 1, limit)] == [True, False]


def test_there_is_a_thread_for_each_core_or_two_for_each_card(monkeypatch):
    def threads(platform, devices, **system):
        machine(monkeypatch, platform, devices)
        monkeypatch.setattr(runtime, "os", SimpleNamespace(**system))
        return Execution().thread_count()

    assert threads("gpu", 3) == 6
    assert threads("cpu", 1, sched_getaffinity={0: {1, 2, 5}}.get) == 3
    assert [threads("cpu", n, cpu_count=lambda: 5) for n in (1, 7)] == [5, 7]
    assert threads("cpu", 1, cpu_count=lambda: None) == 1


@pytest.mark.parametrize(("name", "most"), [("batch_size", 2**30), ("threads", 4096)])
def test_counts_are_refused_just_outside_their_range(name, most):
    assert [getattr(Execution(**{name: n}), name) for n in (1, most)] == [1, most]
    for outside in (0, most + 1):
        with pytest.raises(InputError, match=name.replace("_", " ")):
            Execution(**{name: outside})


def test_threads_take_only_a_few_calls_ahead_and_keep_their_order():
    calls = iter(range(20))
    results = runtime.in_threads(lambda k: -k, zip(calls), 3)
    assert (next(results), next(calls)) == (0, 5)
    assert list(results) == [-k for k in range(1, 20) if k != 5]


def test_without_a_list_of_maps_the_programs_are_counted(monkeypatch, tmp_path):
    live, dropped = [0], []

    def drop():
        dropped.append(live[0])
        live[0] = 20

    monkeypatch.setattr(runtime, "Path", lambda _: tmp_path / "absent")
    monkeypatch.setattr(runtime, "_live_programs", lambda: live[0])
    monkeypatch.setattr(runtime, "jax", SimpleNamespace(clear_caches=drop))
    monkeypatch.setattr(runtime, "gc", SimpleNamespace(collect=list))
    budget = runtime._ProgramBudget()
    for _ in range(400):
        live[0] += 1
        budget.enforce()
    # The twenty programs that cannot be dropped do not count against the next 150.
    assert dropped == [151, 171]
