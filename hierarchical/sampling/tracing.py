"""The lock under which every NumPyro model is run, and which models may be traced only once.

NumPyro keeps its effect handlers on one stack for the whole process, and its switch for argument
checks in one global. Two threads that run models at once see each other's sample sites. So hold
`TRACING` around anything that may call a model: a handler, `log_density`, and any call of a
jitted function that holds a model, whose first call traces it. Compiled code needs no lock.
It is re-entrant, so a guarded function may call another.
"""

import threading

TRACING = threading.RLock()


def is_built_in(code: object) -> bool:
    """Whether a model or guide is ours or NumPyro's, and so reads nothing that can change."""
    return str(getattr(code, "__module__", "")).startswith(("hierarchical.", "numpyro.infer."))
