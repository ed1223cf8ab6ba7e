from .built_in import calibrate as calibrate
from .figures import plot_families as plot_families
from .figures import plot_quantity as plot_quantity
from .results import Calibration as Calibration
from .results import Ranks as Ranks
from .user_model import calibrate_model as calibrate_model
