"""Users' own code as methods: a NumPyro model, or an estimator written for one table."""

from ..paper import estimator_methods as estimator_methods
from .model import UserModel as UserModel
from .model import model_method as model_method
