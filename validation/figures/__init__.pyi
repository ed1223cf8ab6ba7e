from .chronology import plot_chronology as plot_chronology
from .equivalence import plot_key_comparison as plot_key_comparison
from .intervals import plot_methods as plot_methods
from .paper import paper_plates as paper_plates
from .plates import Plate as Plate
from .plates import comparison_plates as comparison_plates
from .scan import plot_correlation_scan as plot_correlation_scan
