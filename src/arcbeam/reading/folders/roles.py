"""Guessing from a name whether a file or a folder holds flat fields, dark fields or neither."""

import re
from typing import Literal, NamedTuple

from arcbeam.runtime.filesystem import composed

#: "ignored" is for previews, slices and backgrounds. Projections have no role.
Role = Literal["flat", "dark", "ignored"]
FIELD_ROLES = ("flat", "dark")

#: Words that say nothing about the sample or the role. They may be attached, as in flatfield.
_FILLER_WORDS = (
    "s|fields?|im(ages?|gs?)?|frames?|current|beam|data|raw|scans?|corr(ection)?|calib(ration)?|"
    "maps?|before|after|pre|post|begin|start|end|initial|final|first|last|hst|avg|average|mean|"
    "median|kv|ua|ms|det|ome|tif|png|proj(ections?)?|tomo|radios?"
)
#: These words decide the role if they end a name, as in bone_flat.
_STRONG_WORDS: dict[Role, str] = {
    "dark": "dark",
    "flat": "flat|openbeam|whitefield|brightfield",
    "ignored": "preview|thumb(nail)?|rec|recon(struction|structed)?|spr",
}
#: These words may also be part of a sample's name, as in white_oak, air_filter or scan_offset.
_WEAK_WORDS: dict[Role, str] = {
    "dark": "offset|black|df|di|dc",
    "flat": "white|bright|gain|ff|ob|io|air|ref",
    "ignored": "slice|vol(ume)?|truth|fdk|fbp|mask|background|bg|blank|empty|reference|snapshot",
}
_PROJECTION_WORDS = re.compile(r"proj|sino|radio|tomo(?!gram)")


class RoleGuess(NamedTuple):
    role: Role | None
    #: If this is False, the name may be a sample's, and the images may be its projections.
    is_certain: bool = False


NO_ROLE = RoleGuess(None)


def guess_role(name: str, ignoring: frozenset[str] = frozenset()) -> RoleGuess:
    """Guess a role from a name, `ignoring` the words that it shares with the projections' names."""
    words = [word for word in significant_words(name) if word not in ignoring]
    strong = [_role_of_word(word, _STRONG_WORDS) for word in words]
    weak = [_role_of_word(word, _WEAK_WORDS) for word in words]
    roles = [role for role in (*weak, *strong) if role]
    if not roles:
        return NO_ROLE
    role = roles[-1]  # A strong word wins over a weak one, and a later word over an earlier one.
    has_only_role_words = all(any(pair) for pair in zip(strong, weak, strict=True))
    if strong[-1] or has_only_role_words:
        return RoleGuess(role, is_certain=True)
    return NO_ROLE if suggests_projections(name) else RoleGuess(role)


def suggests_projections(name: str) -> bool:
    return bool(_PROJECTION_WORDS.search(name.lower()))


def suggests_preview_or_slices(name: str) -> bool:
    """Return whether a name has a word that is only used for previews or reconstructed slices."""
    return any(_role_of_word(word, _STRONG_WORDS) == "ignored" for word in _words(name))


def words_without_role(name: str) -> set[str]:
    """Return the words of a name that say more than a role, such as a sample's name."""
    return {word for word in significant_words(name) if not guess_role(word).role}


def significant_words(name: str) -> list[str]:
    """Return the lowercase words of a name that may identify a sample or a role."""
    return [word for word in _words(name) if not re.fullmatch(_FILLER_WORDS, word)]


def _words(name: str) -> list[str]:
    """Return the lowercase words of two or more letters in a name."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", composed(name)).lower()  # Split camelCase.
    name = re.sub(r"(open|white|bright).(beam|field)", r"\1\2", name)
    name = re.sub(r"(?<![a-z])i0(?!\d)", "io", name)  # Keep I0 as a word, despite its digit.
    return re.findall(r"[^\W\d_]{2,}", name)


def _role_of_word(word: str, patterns: dict[Role, str]) -> Role | None:
    for role, pattern in patterns.items():
        # Few words end in "flat" or "dark" by chance, but many start so, such as flatworm.
        prefix = ".*" if patterns is _STRONG_WORDS and role in FIELD_ROLES else ""
        suffix = f"({_FILLER_WORDS})*" if len(word) > 4 else ""
        if re.fullmatch(f"{prefix}({pattern}){suffix}", word):
            return role
    return None
