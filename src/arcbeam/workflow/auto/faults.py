"""Faults of views and of pixels. None is mended unless a measurement shows that this helps."""

from typing import Any

import numpy as np

from arcbeam.checks import findings
from arcbeam.checks.grades import CLEARLY, FAINT
from arcbeam.errors import ArcbeamError, counted
from arcbeam.estimation import odd_views
from arcbeam.estimation.shrinking import rows_about
from arcbeam.estimation.slices import LEAST_SMOOTHING
from arcbeam.preprocessing.stripes import stripe_offsets
from arcbeam.scans.scan import Scan
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.trying import Trials, in_words, roughness_of
from arcbeam.workflow.dataset import Dataset

#: Zingers and stripes are looked for in so many rows, and tried in the worst of them.
_ROWS = 8
_RINGS_REMAIN = (
    "The pixels' gains differ much beside this faint object, so broad rings remain. Give flat "
    "fields."
)


def propose(advice: Advice) -> None:
    """On trust, as the axis is found better without them. `confirm_...` then decides."""
    dataset = advice.dataset
    if not advice.survey.is_finite:
        advice.choose("some pixels are NaN or infinite", bad_pixels=True)
    if advice.is_open("skip_views") and advice.survey.has_object:
        plain = Scan(dataset.cropped.stack.unmended(), dataset.cropped.geometry)
        odd = odd_views.suspects(odd_views.lines_of(plain))
        if 0 < odd.size <= len(dataset.cropped) // 2:
            advice.choose("", skip_views=_numbers(dataset)[odd].tolist())
    _propose_drift(advice)


def _propose_drift(advice: Advice) -> None:
    if advice.survey.drift and advice.survey.can_be_levelled:
        _choose_drift(advice, "")


def retry_drift(advice: Advice, trials: Trials) -> None:
    if advice.is_open("drift"):
        _propose_drift(advice)
        confirm_drift(advice, trials)


def _numbers(dataset: Dataset) -> np.ndarray:
    return np.arange(*dataset.settings.views or (0, len(dataset.stored)))


def confirm_views(advice: Advice, trials: Trials) -> None:
    if (proposed := advice.keys.get("skip_views")) is None:
        return
    advice.withdraw("skip_views")
    every, numbers = advice.dataset.updated(drift=None), _numbers(advice.dataset)
    odd = odd_views.unexplained(
        odd_views.lines_of(every.cropped), np.searchsorted(numbers, proposed)
    )
    if odd.size:
        advice.choose(
            "no volume explains these with the others", skip_views=tuple(numbers[odd].tolist())
        )


def _choose_drift(advice: Advice, reason: str) -> None:
    advice.choose(reason, drift=True)
    try:
        advice.dataset.cropped.stack.read(np.array([0]), slice(0, 1))
    except ArcbeamError:  # the sample showed more air than the whole scan does
        advice.withdraw("drift")


def confirm_drift(advice: Advice, trials: Trials) -> None:
    """The misfit is nearly blind to a constant, but the air itself measures that."""
    levelled, is_proposed = advice.dataset, "drift" in advice.keys
    advice.withdraw("drift")
    survey = advice.survey
    level = float(np.median(survey.air_levels))
    shows_air = survey.has_object and survey.steady_air.any() and levelled.values.survey.has_air
    if is_proposed and (after := trials.misfit(levelled)).beats(
        before := trials.misfit(advice.dataset)
    ):
        _choose_drift(
            advice, f"air's level changes from view to view, and {in_words(before, after)}"
        )
    elif shows_air and abs(level) > (FAINT * survey.depth + survey.noise) / 2:
        _choose_drift(advice, f"air has a line integral of {level:.3g}, and not 0")


def _smoothing(advice: Advice, row: int, **keys: Any) -> str | None:
    """By how much these keys make a row's slice smoother, if they clearly do."""
    try:
        before, after = (
            roughness_of(one, row) for one in (advice.dataset, advice.dataset.updated(**keys))
        )
    except ArcbeamError:  # such as rows too short for the filter
        return None
    return (
        f"a slice gets {after.gain_over(before):.0%} smoother"
        if after.beats(before, LEAST_SMOOTHING)
        else None
    )


def choose_pixels(advice: Advice, trials: Trials) -> None:
    """It needs the axis, about which the object's own circles are even."""
    survey, geometry = advice.survey, advice.dataset.cropped.geometry
    for key, pixels, name in (
        ("bad_pixels", findings.off_axis(survey.dead_pixels, geometry), "dead or hot pixel"),
        ("flicker", survey.flickering_pixels, "flickering pixel"),
    ):
        rows = pixels[:, 0]
        if (
            rows.size
            and advice.is_open(key)
            and (gain := _smoothing(advice, int(np.bincount(rows).argmax()), **{key: True}))
        ):
            advice.choose(f"without {counted(len(rows), name)}, {gain}", **{key: True})


def _rows(advice: Advice, trials: Trials) -> slice:
    return slice(*rows_about(trials.row, _ROWS, advice.dataset.cropped.geometry.shape[1]))


def choose_zingers(advice: Advice, trials: Trials) -> None:
    dataset, rows = advice.dataset, _rows(advice, trials)
    if not advice.is_open("zingers") or len(dataset.cropped) < 3:
        return
    given, mended = (one.cropped.stack for one in (dataset, dataset.updated(zingers=True)))
    changes = sum(
        np.nansum((mended.read(views, rows) - given.read(views, rows)) ** 2, axis=(0, 2))
        for views in given.batches(_ROWS)
    )
    if np.any(changes) and (
        gain := _smoothing(advice, rows.start + int(np.argmax(changes)), zingers=True)
    ):
        advice.choose(f"without the bright hits, {gain}", zingers=True)


def choose_stripes(advice: Advice, trials: Trials) -> None:
    scan, rows = advice.dataset.cropped, _rows(advice, trials)
    if not advice.is_open("stripes", "rings"):
        return
    offsets = stripe_offsets(scan, rows)
    sizes = np.sum(np.nan_to_num(offsets, nan=advice.survey.depth) ** 2, axis=1)
    if not (gain := _smoothing(advice, rows.start + int(np.argmax(sizes)), stripes=True)):
        return
    # The object's own layers are explained by a volume, and worse so once they are taken out.
    given, mended = map(trials.misfit, (advice.dataset, advice.dataset.updated(stripes=True)))
    if given.beats(mended) or _may_be_circles(np.nan_to_num(offsets), scan.geometry.axis_column):
        advice.offer("there are rings, but they may be the object's own circles", stripes=True)
    else:
        advice.choose(f"without the rings, {gain}", stripes=True)
        if np.nanmedian(np.abs(offsets)) > FAINT * advice.survey.depth:
            advice.doubts.append(_RINGS_REMAIN)


def _may_be_circles(offsets: np.ndarray, axis: float) -> bool:
    """Whether they are far larger than what differs between the two sides of the axis.

    A detector's flaws on the two sides are unrelated, and the object's own circles are alike.
    What an offset detector sees once is left to the correction, which spares walls there.
    """
    columns = np.arange(offsets.shape[1])
    twins = 2 * axis - columns
    seen = (twins >= 0) & (twins <= columns[-1])
    mirrored = np.array([np.interp(twins[seen], columns, row) for row in offsets])
    unlike = np.sum((offsets[:, seen] - mirrored) ** 2) / 2
    return bool(np.sum(offsets[:, seen] ** 2) > CLEARLY * unlike)
