"""What a name says that its images are."""

import re
from typing import Literal, NamedTuple

from arcbeam.runtime.filesystem import composed

#: "aside" is anything that is neither applied nor a projection: previews, slices, backgrounds.
Role = Literal["flat", "dark", "aside"]

#: Words that say nothing about the sample, and so may stand beside a role's word.
_FILLER = (
    "s|fields?|im(ages?|gs?)?|frames?|current|beam|data|raw|scans?|corr(ection)?|calib(ration)?|"
    "maps?|before|after|pre|post|begin|start|end|initial|final|first|last|hst|avg|average|mean|"
    "median|kv|ua|ms|det|ome|tif|png|proj(ections?)?|tomo|radios?"
)
#: At the end of a name, these settle what it is: bone_flat.
_STRONG: dict[Role, str] = {
    "dark": "dark",
    "flat": "flat|openbeam|whitefield|brightfield",
    "aside": "preview|thumb(nail)?|rec|recon(struction|structed)?|spr",
}
#: These may also be part of a sample's name: white_oak, air_filter, scan_offset.
_WEAK: dict[Role, str] = {
    "dark": "offset|black|df|di|dc",
    "flat": "white|bright|gain|ff|ob|io|air|ref",
    "aside": "slice|vol(ume)?|truth|fdk|fbp|mask|background|bg|blank|empty|reference|snapshot",
}
_SAYS_PROJECTIONS = re.compile(r"proj|sino|radio|tomo(?!gram)")


class Guess(NamedTuple):
    role: Role | None
    #: If not, the name may be a sample's, and the images may yet be its projections.
    sure: bool = False


def _words(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", composed(name)).lower()
    name = re.sub(r"(open|white|bright).(beam|field)", r"\1\2", name)
    return re.findall(r"[^\W\d_]{2,}", re.sub(r"(?<![a-z])i0(?!\d)", "io", name))


def _role_of(word: str, table: dict[Role, str]) -> Role | None:
    for role, words in table.items():
        # Few words end in "flat" or "dark" by chance, but many begin so: flatworm.
        before = ".*" if table is _STRONG and role != "aside" else ""
        after = f"({_FILLER})*" if len(word) > 4 else ""
        if re.fullmatch(f"{before}({words}){after}", word):
            return role
    return None


def subject_words(name: str) -> list[str]:
    return [word for word in _words(name) if not re.fullmatch(_FILLER, word)]


def says_derived(name: str) -> bool:
    """Whether a name can only be that of previews or of reconstructed slices."""
    return any(_role_of(word, _STRONG) == "aside" for word in _words(name))


def says_projections(name: str) -> bool:
    return bool(_SAYS_PROJECTIONS.search(name.lower()))


def guess_role(name: str, shared: frozenset[str] = frozenset()) -> Guess:
    """`shared` are words that the projections' names have too, and so say nothing."""
    words = [word for word in subject_words(name) if word not in shared]
    strong, weak = ([_role_of(word, table) for word in words] for table in (_STRONG, _WEAK))
    found = [role for role in (*weak, *strong) if role]
    if not found:
        return Guess(None)
    if strong[-1] or all(a or b for a, b in zip(strong, weak, strict=True)):
        return Guess(found[-1], sure=True)
    return Guess(None) if says_projections(name) else Guess(found[-1])
