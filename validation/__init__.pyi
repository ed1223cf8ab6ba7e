from .registry import Estimates as Estimates
from .registry import Method as Method
from .registry import Workspace as Workspace
from .registry import methods_available as methods_available
from .registry import register as register
from .settings import Settings as Settings
