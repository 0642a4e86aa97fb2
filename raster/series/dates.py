"""Opens the images of a series, and lines each up with the finest. One that cannot be used is left out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...solver.arrays import Array, at_most, pixels_at, present, spread_runs
from ...solver.calibration.fitting import LEAST_PIXELS
from ...solver.errors import InputError, require
from ...solver.imaging.sampling import Sampling
from ...solver.imaging.sensors import COARSE, Sensors
from ...solver.imaging.windows import Window
from ...solver.kinds.dates import telling_bands
from ...solver.readings.proposals import Survey
from ...solver.readings.reading import EVENT
from ...solver.readings.weighing import weigh
from ...solver.series.latent_scene import Logarithm, on_fine_grid, typicality
from ...solver.series.stamps import MOST_DATES
from ...solver.stable.ground import StableGround
from ..aligning.alignment import Coverage, FineView, fine_view, pixel_ratio, scene_on
from ..aligning.areas import Polygons, view_of
from ..aligning.georeferencing import map_grid, reconcile, stretched_over
from ..aligning.scene import Scene
from ..aligning.views import View, Warped
from ..privacy import display_name
from ..reading.bands.names import require_date
from ..reading.image import Image
from ..reading.image_units import log_units
from ..reading.pixel_sample import sample_pixels
from ..reading.source import Source
from ..reading.survey import Surveyed, common_units, survey
from ..run import Run
from ..solving.coregistration import Position, coregister
from ..solving.overview import Overview
from ..solving.samples import SampledScene

LEAST_DATES = 3
# More bands of a cube tell little more, and each adds to the work on every tile.
_MOST_BANDS = 6
# Each spool holds a file open and takes a share of the disk.
_MOST_SPOOLS = 32
# Patches along each side of a sample.
_PATCHES = 4
# So many images are compared for the place of the reference, on patches of this side.
_RIVALS = 12
_GLIMPSE_SIDE = 32
# Pixel sizes within this share count as equal.
_EQUAL_SIZE = 0.1


@dataclass(frozen=True, eq=False)
class Opened:
    """An image of the series, with a first look at its pixels."""

    surveyed: Surveyed
    logarithm: Logarithm
    #: Of its pixels.
    usable: float

    @property
    def source(self) -> Source:
        """With its date."""
        return self.surveyed.source


@dataclass(frozen=True, eq=False)
class Observation:
    """One date on the finest grid. It is all that a worker needs to read any tile of it."""

    scene: Scene
    logarithm: Logarithm

    def read(self, window: Window) -> tuple[Array, Sampling]:
        """In logarithms, and its sensor's blur and sampling there."""
        sampling = self.scene.sampling.crop(*window.slices)[0]
        return on_fine_grid(self.logarithm(self.scene.read_coarse(sampling)), sampling), sampling


@contextmanager
def leaving_out(name: str, run: Run) -> Iterator[None]:
    """What goes wrong with one image is only a warning."""
    try:
        yield
    except InputError as error:
        run.warn(f"{name} is left out. {error}")


def require_enough(count: int) -> None:
    """Of the images that are left."""
    if count < LEAST_DATES:
        raise InputError(f"A series needs at least {LEAST_DATES} usable images, and this one has {count}.")


def open_series(images: Sequence[Image], dates: Sequence[str], run: Run) -> list[Opened]:
    """From the earliest. `dates` may replace the images' own."""
    require(len(images) <= MOST_DATES, "The number of images", len(images), f"at most {MOST_DATES}")
    require_enough(len(images))
    require(len(dates) in (0, len(images)), "The number of dates", len(dates), f"that of the images, {len(images)}")
    for date in dates:
        require_date(date)
    sources = []
    for image, date in zip(images, dates or [""] * len(images)):
        with leaving_out(image.name or display_name(image.path), run):
            source = image.open()
            sources.append((image, replace(source, date=date or source.date)))
    undated = [source.name for _, source in sources if not source.date]
    if undated:
        raise InputError(
            f"No date was found in the metadata or the name of {', '.join(undated[:5])}. Put it in the file's name as "
            "YYYY-MM-DD, or give a list of dates."
        )
    surveyed = []
    for done, (image, source) in enumerate(sorted(sources, key=lambda each: (each[1].date, each[1].name)), 1):
        with leaving_out(source.name, run):
            surveyed.append(survey(image, source.spooled(run) if len(sources) <= _MOST_SPOOLS else source, run.quiet()))
        run.advance(done / len(sources))
    opened = []
    for each, units in zip(surveyed, common_units(surveyed)):
        with leaving_out(each.source.name, run):
            opened.append(_looked_at(each.converted(units, run), run))
    opened = _of_one_kind(opened, run)
    log_units([(each.source.name, each.surveyed.units) for each in opened], run)
    return opened


def _looked_at(surveyed: Surveyed, run: Run) -> Opened:
    for caution in surveyed.source.cautions:
        run.warn(caution)
    if len(surveyed.bands) > _MOST_BANDS:
        telling = telling_bands(surveyed.described) if surveyed.passbands else []
        places = telling if len(telling) >= 4 else list(map(int, at_most(np.arange(len(surveyed.bands)), _MOST_BANDS)))
        surveyed = replace(surveyed, clips=()).restricted(tuple(surveyed.bands[place].number for place in places))
    patches = sample_pixels(surveyed.source, run.quiet())
    valid = present(patches)
    if valid.sum() < LEAST_PIXELS:
        raise InputError("It has too few valid pixels.")
    return Opened(surveyed, Logarithm.of(surveyed.described, pixels_at(patches, valid)), float(valid.mean()))


def _of_one_kind(opened: list[Opened], run: Run) -> list[Opened]:
    radar = [each for each in opened if each.surveyed.radar]
    optical = [each for each in opened if not each.surveyed.radar]
    if not (radar and optical):
        require_enough(len(opened))
        return opened
    kept, others = (optical, radar) if len(optical) >= len(radar) else (radar, optical)
    reason = "Radar and optical images cannot be used in one series, since they do not show the same things."
    if len(kept) < LEAST_DATES:
        raise InputError(f"{reason} Give three of one kind, or compare two with Robust fusion change detection.")
    run.warn(f"{reason} These are left out, and can be run by themselves: {', '.join(e.source.name for e in others)}.")
    return kept


def sample_patches(shape: tuple[int, int], side: int) -> list[list[Window]]:
    """Rows of patches that are spread over a grid; or all of it, if it is small."""
    places = (spread_runs(np.ones(size), _PATCHES, side) for size in shape)
    down, across = (np.split(each, np.flatnonzero(np.diff(each) > 1) + 1) for each in places)
    return [[Window.spanning(rows, cols) for cols in across] for rows in down]


def choose_reference(opened: Sequence[Opened], run: Run) -> Opened:
    """Among the images with the smallest pixels, the one that shows most ground, and is most like the others."""
    areas = np.array([map_grid(each.source).row_areas().mean() for each in opened])
    if not all(each.source.placement != "none" and map_grid(each.source).crs for each in opened):
        areas = np.array([1 / each.source.grid.whole.size for each in opened])
    finest = [each for each, area in zip(opened, areas) if area <= areas.min() * (1 + _EQUAL_SIZE) ** 2]
    most_bands = max(len(each.surveyed.bands) for each in finest)

    def shown(date: Opened) -> float:
        """A band more is worth a little cloud."""
        return date.usable * date.source.grid.whole.size * (most_bands + len(date.surveyed.bands))

    finest = sorted(finest, key=shown, reverse=True)[:_RIVALS]
    others = [each for each in opened if each not in finest][: _RIVALS - len(finest)]
    glimpses = list(run.map(lambda date, _: _glimpse(date, finest[0].source), [*finest, *others], silent=True))
    scores = np.array([shown(each) for each in finest]) * (typicality(glimpses)[: len(finest)] + 0.01)
    return finest[int(scores.argmax())]


def _glimpse(date: Opened, like: Source) -> Array:
    """The brightness of some pixels of another image's grid."""
    grid = map_grid(like)
    patches = [patch for row in sample_patches(grid.shape, _GLIMPSE_SIDE) for patch in row]
    source = stretched_over(date.source, grid) if "none" in (date.source.placement, like.placement) else date.source
    with suppress(InputError):  # it is left out later, with its reason
        view = source if source.grid == grid else Warped(source, grid, smooth=False)
        return np.hstack([date.logarithm(view.read(patch)).mean(0).ravel() for patch in patches])
    return np.full(sum(patch.size for patch in patches), np.nan)


@dataclass(frozen=True, eq=False)
class AlignedDate:
    """A date on the grid of the reference."""

    opened: Opened
    observation: Observation
    #: None if no match was found.
    position: Position | None = Position()
    #: The stable ground, if a wide event lies between this date and the reference.
    stable: StableGround | None = None


class Aligner:
    """Puts dates on the grid of the reference."""

    def __init__(self, reference: Opened, coverage: Coverage, exclude: Sequence[Polygons | Source], run: Run) -> None:
        self.reference, self._coverage, self._run = reference, coverage, run
        self.fine: FineView = fine_view(reference.source, reference.source, coverage, run)
        grid = self.fine.view.grid
        self.excluded: tuple[View, ...] = tuple(view_of(each, grid, reference.source, run, False) for each in exclude)

    def aligned(self, date: Opened, corrects_position: bool) -> AlignedDate:
        """As the two images of a pair are."""
        run, reference = self._run.quiet(), self.reference.surveyed
        shifted = partial(scene_on, self.fine, self._georeferenced(date.source), self._coverage, self.excluded, run)
        nominal = AlignedDate(date, Observation(shifted((0.0, 0.0)), date.logarithm))
        if date is self.reference:
            return nominal
        first, second = (image.logarithm if image.radar else None for image in (reference, date.surveyed))

        def in_logarithms(shift: tuple[float, float]) -> Scene:
            return shifted(shift).linearised((first, second))

        sampler = partial(SampledScene.of, stable=None, run=run)
        position, sampled = nominal.position, sampler(nominal.observation.scene.linearised((first, second)))
        if sampled.sample.usable.sum() < 4 * LEAST_PIXELS:  # it shows just the ground that the reference does not
            return nominal
        overview = Overview(sampled.scene, run)
        if corrects_position:
            position, sampled = coregister(sampled, overview, in_logarithms, sampler, map_grid(reference.source), run)
        sensors = Sensors(reference.described, date.surveyed.described, COARSE)
        weighing = weigh(Survey(overview.of(sampled.scene).pair, sensors, sampled.scene.tones))
        model = weighing.models[0]
        observation = Observation((position or Position()).applied(shifted), date.logarithm)
        return AlignedDate(date, observation, position, weighing.stable_ground(model) if model.name == EVENT else None)

    def _georeferenced(self, source: Source) -> Source:
        """In the terms of the reference. Refuses an image that lies elsewhere."""
        reference = self.reference.source
        if (reference.placement == "none") != (source.placement == "none"):
            raise InputError("Some of the images have georeferencing, and some have none.")
        if reference.placement == "none":
            self._run.warn("The images have no georeferencing. They are taken to cover the same ground.")
            return stretched_over(source, reference.grid)
        source = reconcile(reference, source, self._run)[1]
        pixel_ratio(reference, source)
        return source
