"""The producers' own masks, and which of their values hide the ground."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....solver.arrays import Array


@dataclass(frozen=True)
class Scheme:
    """How one band of a mask is coded."""

    #: Matches words of its name, in lower case and joined by underscores.
    pattern: str
    hides: Callable[[Array], Array]
    #: Its values lie below this.
    values: int = 256
    #: Whether it marks just one thing, with 0 for the rest. Several such flags make up a mask.
    is_flag: bool = False


def _bits(*places: int) -> Callable[[Array], Array]:
    return lambda values: values & sum(1 << place for place in places) > 0


def _among(*codes: int) -> Callable[[Array], Array]:
    return lambda values: np.isin(values, codes)


def _collection_1(values: Array) -> Array:
    """Fill, cloud, and a high confidence of shadow or cirrus."""
    return (values == 1) | _bits(4)(values) | (values >> 7 & 3 == 3) | (values >> 11 & 3 == 3)


FLAG, DATA_MASK = "cloud flags", "dataMask"
#: The best first, for a product that has several. Snow and light haze are ground.
SCHEMES = {
    # No data, defective, cloud shadow, cloud of medium and high probability, and thin cirrus.
    "SCL": Scheme("scl", _among(0, 1, 3, 8, 9, 10)),
    # Fill, dilated cloud, cirrus, cloud and shadow.
    "QA_PIXEL": Scheme("qa_pixel", _bits(0, 1, 2, 3, 4), 65536),
    # Collection 1 at Level 2: fill, shadow, cloud, and a high confidence of cirrus.
    "pixel_qa": Scheme("pixel_?qa", lambda values: _bits(0, 3, 5)(values) | (values >> 8 & 3 == 3), 2048),
    "BQA": Scheme("bqa", _collection_1, 8192),
    # In HLS: cirrus, cloud, beside a cloud, and shadow. Fill has all its bits set.
    "Fmask": Scheme("fmask", _bits(0, 1, 2, 3)),
    # The program itself writes classes: 0 land, 1 water, 2 shadow, 3 snow, 4 cloud.
    "Fmask classes": Scheme("cfmask|fmask4", _among(2, 4, 255)),
    # Opaque cloud, and cirrus.
    "QA60": Scheme("qa60", _bits(10, 11), 4096),
    # HyP3 sets bit 0 where it has tested, and higher ones for layover and shadow.
    "ls_map": Scheme("ls_map", lambda values: values > 1),
    # OPERA and SNAP: 1 and 2 for shadow and layover, 3 for both.
    "layover and shadow": Scheme(r"layover_?shadow(_?mask)?|(?<=_v\d_\d_)mask", lambda values: values > 0),
    "cloud probability": Scheme("(msk_)?cldprb|cloud_?prob(ability)?", lambda values: values >= 50),
    DATA_MASK: Scheme("data_?mask", lambda values: values == 0),
    # Planet's black fill.
    "udm1": Scheme("udm1?", _bits(0), is_flag=True),
    FLAG: Scheme(
        "(clouds?|(cloud_?)?shadows?)(_?mask)?(?!_(free|masked|removed|qa|dist))|clm|haze_heavy|heavy_haze"
        "|(classi|quality)_(opaque|cirrus)",
        lambda values: values > 0,
        is_flag=True,
    ),
}
#: Masks of several bands: what they are called, a pattern of their file's name, and the names of their bands.
LAYOUTS = {
    "udm2": ("udm2", ("clear", "snow", "shadow", "haze_light", "haze_heavy", "cloud", "confidence", "udm1")),
    "MSK_CLASSI": ("msk_classi_b00", ("classi_opaque", "classi_cirrus", "snow")),
}


def scheme_by_values(name: str, data_type: str, sample: Callable[[], Array]) -> str:
    """The scheme of a mask whose name or type leaves a doubt; empty if its values fit none."""
    if data_type == "Byte" and SCHEMES[name].values > 256:  # its bits were lost
        return ""
    if name not in (FLAG, "Fmask") and not data_type.startswith("Float"):
        return name
    values = sample()
    levels = np.unique(values[np.isfinite(values) & (values != 255)])
    if (levels % 1).any():  # codes that were averaged or interpolated mean nothing
        return ""
    if name == "Fmask":
        return "Fmask classes" if levels.max(initial=0) <= 4 else name
    return name if name != FLAG or np.count_nonzero(levels) <= 1 else ""


def hidden_by(name: str, stored: Array) -> Array:
    """Where the stored values of a mask hide the ground."""
    scheme = SCHEMES[name]
    return scheme.hides(np.nan_to_num(stored).astype(np.int64) % scheme.values)


def lookup_table(scheme: Scheme, hidden: int, clear: int) -> str:
    """As a VRT takes it: just the values on either side of each step."""
    flags = scheme.hides(np.arange(scheme.values))
    steps = np.flatnonzero(flags[1:] != flags[:-1])
    points = np.unique(np.concatenate([[0, scheme.values - 1], steps, steps + 1]))
    return ",".join(f"{point}:{hidden if flags[point] else clear}" for point in points)
