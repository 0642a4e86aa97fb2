"""Files in, files out. These names are the Python API; they need GDAL, NumPy and SciPy, but not QGIS."""

from ..solver.detectors.baselines import CoarseCva, DegradeSuperresolve, FusionCva, IrMad, SuperresolveDegrade
from ..solver.detectors.robust import EdgeAwareFusion, PaperFusion
from ..solver.errors import Cancelled, InputError, OutputError, RobustFusionError
from ..solver.kinds.classifier import KINDS
from ..solver.maps.decision_rule import Thresholding
from ..solver.simulation.protocol import Simulation
from .aligning.alignment import Coverage
from .aligning.areas import Polygons
from .datums import Datums
from .delivery import write_product
from .detection import detect_changes
from .evaluation import Evaluation, evaluate
from .fusion import fuse
from .outputs import Extras
from .reading.image import Image
from .reading.products.tiles import RESOLUTIONS
from .reports.preview import write_preview
from .run import Feedback
from .solving.settings import CORRECTIONS, Calibrating, Interest
from .synthesis import create_sample, simulate_pair
from .thresholding import Result, threshold_energy

__all__ = [
    "CORRECTIONS",
    "KINDS",
    "RESOLUTIONS",
    "Calibrating",
    "Cancelled",
    "CoarseCva",
    "Coverage",
    "Datums",
    "DegradeSuperresolve",
    "EdgeAwareFusion",
    "Evaluation",
    "Extras",
    "Feedback",
    "FusionCva",
    "Image",
    "InputError",
    "Interest",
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
    "write_product",
]
