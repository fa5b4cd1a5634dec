"""This remains only until its last caller has moved."""


class _Check(type):
    def __instancecheck__(cls, plan: object) -> bool:
        return getattr(plan, "denoising", None) is not None


class Denoised(metaclass=_Check):
    pass
