"""The options that methods read."""

from dataclasses import dataclass, fields, replace
from typing import Any

from klmodels.errors import InputError, check_choice, check_count, check_level, check_positive
from klmodels.resampling.design import PAPER_SEED, Design
from klmodels.runtime import Execution


@dataclass(frozen=True)
class Settings:
    """Options for every method; each reads those that concern it.

    The bootstrap uses `seed` and HPB `seed + 1`. `tolerance` is the solvers' stopping threshold
    in the data's units; by default, 1e-5 of the power of ten at or below the table's MAD.
    `student_dof` belongs to the `student` substitute. The rest is for the hierarchical models:
    `tau_prior` such as "half-cauchy:5", `effect_dof` of Student-t study effects (a number or
    "infer"), `asymmetric` for the split-normal likelihood, and the sampler's sizes (None for the
    model's own defaults). `error_on_error` is the relative uncertainty of each systematic error,
    for `gvm/profile`. `symmetry_size` is the p-value below which `tree/nist` rejects symmetry, and
    `lwm_level` the level of `lwm/wald`'s chi-square test.

    >>> settings = Settings.of(Settings(level=0.95), replicates=1000)
    >>> settings.level, settings.replicates
    (0.95, 1000)
    """

    level: float = 0.6827
    replicates: int = 20_000
    seed: int = PAPER_SEED
    rng: str = "numpy"
    device: str = "auto"
    precision: int = 64
    schedule: str = "auto"
    threads: int | None = None
    tolerance: float | None = None
    student_dof: float = 4.0
    tau_prior: str | None = None
    effect_dof: float | str = 4.0
    asymmetric: bool = False
    chains: int | None = None
    warmup: int | None = None
    draws: int | None = None
    error_on_error: float = 0.2
    symmetry_size: float = 0.01
    lwm_level: float = 0.99

    def __post_init__(self) -> None:
        check_level(self.level)
        Design("bootstrap", self.replicates, self.seed, self.rng)
        check_positive("student_dof", self.student_dof)
        check_positive("error_on_error", self.error_on_error)
        for name, usual in (("symmetry_size", 0.05), ("lwm_level", 0.95)):
            check_positive(name, getattr(self, name))
            if getattr(self, name) >= 1:
                raise InputError(
                    f"{name} is a probability, such as {usual}; got {getattr(self, name)}"
                )
        if self.tolerance is not None:
            check_positive("the tolerance", self.tolerance)
        if self.effect_dof != "infer":
            check_positive("effect_dof, unless it is 'infer',", self.effect_dof)
        for name, least in (("chains", 1), ("warmup", 10), ("draws", 10)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least, 1_000_000)
        _ = self.execution

    @classmethod
    def of(cls, base: "Settings | None" = None, **options: Any) -> "Settings":
        """`base`, or the defaults, with `options` changed. A mistyped option is refused."""
        for name in options:
            check_choice("setting", name, [field.name for field in fields(cls)])
        return replace(base or cls(), **options)

    @property
    def tails(self) -> tuple[float, float]:
        """The probabilities at the two ends of an equal-tailed interval."""
        return (1 - self.level) / 2, (1 + self.level) / 2

    @property
    def execution(self) -> Execution:
        """Where and in what precision kernels run."""
        return Execution(self.device, self.precision, self.schedule, threads=self.threads)
