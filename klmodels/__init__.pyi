from .batch import Batch as Batch
from .errors import InputError as InputError
from .measurements import Component as Component
from .measurements import Measurements as Measurements
from .runtime import Execution as Execution
