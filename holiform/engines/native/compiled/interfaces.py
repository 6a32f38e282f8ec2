"""The parts of numba that the kernels use though numba does not promise them."""

from __future__ import annotations

import pkgutil
import re

from holiform.errors import EngineError, MissingDependencyError, advice

OLDEST, UNTESTED = "0.60", "0.69"
"""The first release of numba that is tested, and the first that is not, as in pyproject.toml."""

_USED = {
    "llvmlite.binding.ffi": "lib._lock",
    "numba.core.cgutils": "get_or_insert_function",
    "numba.core.codegen": "JITCPUCodegen.create_library JITCPUCodegen.magic_tuple "
    "JITCodeLibrary._finalize_final_module JITCodeLibrary._finalize_specific "
    "JITCodeLibrary._optimize_final_module JITCodeLibrary.has_dynamic_globals",
    "numba.core.compiler": "compile_extra CompileResult._rebuild CompileResult._reduce "
    "Flags.error_model Flags.forceinline Flags.no_cfunc_wrapper Flags.no_compile "
    "Flags.no_cpython_wrapper",
    "numba.core.base": "BaseContext.add_linking_libs BaseContext.call_internal BaseContext.refresh",
    "numba.core.caching": "NullCache.load_overload NullCache.save_overload",
    "numba.core.imputils": "lower_getattr_generic lower_setattr_generic",
    "numba.core.registry": "cpu_target.target_context cpu_target.typing_context",
    "numba.core.serialize": "dumps",
    "numba.core.typing.templates": "AbstractTemplate AttributeTemplate infer_getattr infer_global",
    "numba.misc.appdirs": "user_cache_dir",
}


def check() -> None:
    """Raise an error that names the cause, unless numba can compile the kernels."""
    try:
        import numba
    except ImportError as error:
        raise MissingDependencyError(
            f"The native engine needs numba, which cannot be imported ({error}). {_remedy()}"
        ) from error
    if numba.config.DISABLE_JIT:
        raise EngineError(
            "NUMBA_DISABLE_JIT is set, and the native engine runs only as compiled code. Unset "
            'that environment variable and start again, or use engine="gurobi".'
        )
    for module, names in _USED.items():
        for name in names.split():
            try:
                pkgutil.resolve_name(f"{module}:{name}")
            except (ImportError, AttributeError) as error:
                raise unusable(f"it has no {module}.{name}") from error


def is_tested() -> bool:
    import numba

    return _release(OLDEST) <= _release(numba.__version__) < _release(UNTESTED)


def unusable(why: str) -> EngineError:
    import numba

    return EngineError(
        f"The native engine cannot use numba {numba.__version__}: {why}. {_remedy()}"
    )


def _remedy() -> str:
    return advice(
        python=f'Install a tested release with: pip install "numba>={OLDEST},<{UNTESTED}"',
        r="Run install_holiform() again, which installs a tested release.",
    )


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:2]]
