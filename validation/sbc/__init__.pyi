from .calibrating import calibrate as calibrate
from .calibrating import calibrate_model as calibrate_model
from .figures import plot_contraction as plot_contraction
from .figures import plot_families as plot_families
from .figures import plot_quantity as plot_quantity
from .results import Calibration as Calibration
from .results import Ranks as Ranks
