"""Which machine code this processor can run."""

import functools
import hashlib
import platform

import numba
from numba.core.registry import cpu_target

_V2 = {"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"}
# LLVM's names for families of processors, best first, with the features that a member has.
_FAMILIES = {"x86-64-v4": _V4, "x86-64-v3": _V3, "generic": {"neon"}}


@functools.cache
def _processor() -> tuple[str, str, bool]:
    """Its name and features, and whether a setting chose the name.

    Numba reads its settings again and again, but keeps the code generator that it made first. These are no
    constants of the module, as those would enter the fingerprint of every kernel.
    """
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    return name, features, bool(numba.config.CPU_NAME)


def families() -> list[str]:
    """The families of the processor that Numba compiles for, best first."""
    name, listed, is_chosen = _processor()
    features = {feature[1:] for feature in listed.split(",") if feature.startswith("+")}
    features |= _FAMILIES.get(name, set()) if is_chosen else set()
    return [family for family, needed in _FAMILIES.items() if needed <= features]


def targets() -> list[str]:
    """Names for the machine code to use, best first. The first is what this process compiles."""
    name, features, is_chosen = _processor()
    own = f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:8]}" if features else name
    return [f"{platform.machine()}.{target}" for target in ([own] if is_chosen else [own, *families()])]


_processor()  # now, before a setting can change
