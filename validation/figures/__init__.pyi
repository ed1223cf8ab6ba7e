from .intervals import plot_methods as plot_methods
from .paper import paper_plates as paper_plates
from .plates import Plate as Plate
from .plates import comparison_plates as comparison_plates
