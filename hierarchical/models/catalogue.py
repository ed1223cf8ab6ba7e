"""Every hierarchical model, by name. A new model is one file, and one entry in `MODELS`."""

from .grouped import GROUPED
from .laplace import LAPLACE
from .mixed import MIXED
from .normal import NORMAL
from .record import Model
from .robust import ROBUST
from .scale import SCALE
from .skew import SKEW
from .student import STUDENT

MODELS: dict[str, Model] = {
    model.name: model for model in (NORMAL, STUDENT, LAPLACE, SCALE, GROUPED, MIXED, SKEW, ROBUST)
}
