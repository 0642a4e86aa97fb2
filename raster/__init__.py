"""Files in, files out. These names are the Python API; they need GDAL, NumPy and SciPy, but not QGIS."""

from ..solver.baselines import CoarseCva, DegradeSuperresolve, FusionCva, IrMad, SuperresolveDegrade
from ..solver.errors import Cancelled, InputError, OutputError, RobustFusionError
from ..solver.robust import EdgeAwareFusion, PaperFusion
from ..solver.simulation import Simulation
from ..solver.threshold import Thresholding
from .areas import Polygons
from .bands import Image
from .detection import Extras, detect_changes
from .evaluation import Evaluation, evaluate
from .fusion import fuse
from .pictures import write_preview
from .preparation import Calibrating
from .run import Feedback
from .scene import Coverage
from .synthesis import create_sample, simulate_pair
from .thresholding import Result, threshold_energy

__all__ = [
    "Calibrating",
    "Cancelled",
    "CoarseCva",
    "Coverage",
    "DegradeSuperresolve",
    "EdgeAwareFusion",
    "Evaluation",
    "Extras",
    "Feedback",
    "FusionCva",
    "Image",
    "InputError",
    "IrMad",
    "OutputError",
    "PaperFusion",
    "Polygons",
    "Result",
    "RobustFusionError",
    "Simulation",
    "SuperresolveDegrade",
    "Thresholding",
    "create_sample",
    "detect_changes",
    "evaluate",
    "fuse",
    "simulate_pair",
    "threshold_energy",
    "write_preview",
]
