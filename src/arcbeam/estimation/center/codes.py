"""The diagnostics of the search for the center of rotation, and their codes."""

from arcbeam.diagnostics import warning

#: The note that says what was found.
CENTER_FOUND = "center.found"
#: Warning: several centers fit about equally well.
CENTER_AMBIGUOUS = "center.ambiguous"
#: Warning: the center may be wrong by more than a pixel.
CENTER_IMPRECISE = "center.imprecise"
#: Warning: the true center or tilt may be outside the range that was searched.
CENTER_AT_SEARCH_LIMIT = "center.at-search-limit"
#: Warning: the angular range may be wrong. The center itself is not in question.
RANGE_UNCERTAIN = "center.angular-range-uncertain"

AMBIGUOUS_WARNING = warning(
    CENTER_AMBIGUOUS,
    "No center of rotation fits clearly better than the others, so check it by eye.",
    resolved_by=("center",),
)
HALF_TURN_WARNING = warning(
    CENTER_IMPRECISE,
    "This 180° scan does not fix the center of rotation to within a pixel, so check it by eye.",
    resolved_by=("center",),
)
IMPRECISE_WARNING = warning(
    CENTER_IMPRECISE,
    "These projections do not fix the center of rotation to within a pixel, so check it by eye.",
    resolved_by=("center",),
)
SEARCH_LIMIT_WARNING = warning(
    CENTER_AT_SEARCH_LIMIT,
    "The center of rotation or the tilt is at the limit of the search, so check it by eye.",
    resolved_by=("center",),
)
RANGE_WARNING = warning(
    RANGE_UNCERTAIN,
    "The angular range is uncertain, because the object is nearly rotationally symmetric, "
    "so state `step_deg`.",
    resolved_by=("step_deg",),
)
