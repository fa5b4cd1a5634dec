"""Units of length, as files spell them."""

_SPELLINGS = {
    1e3: ("m", "meter", "metre"),
    10.0: ("cm", "centimeter", "centimetre"),
    1.0: ("mm", "millimeter", "millimetre"),
    1e-3: ("um", "µm", "μm", "micron", "micrometer", "micrometre"),
    1e-6: ("nm", "nanometer", "nanometre"),
}
MM_PER_UNIT = {name: mm for mm, names in _SPELLINGS.items() for name in names}
MM_PER_UNIT |= {f"{name}s": mm for name, mm in MM_PER_UNIT.items() if len(name) > 2}
