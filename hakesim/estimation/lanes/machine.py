"""From the text of an LLVM module to functions that run on this machine."""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba.extending import get_cython_function_address

# The special functions that compiled code takes from SciPy, and their names there.
SCIPY = {"erf": "__pyx_fuse_1erf", "psi": "__pyx_fuse_1psi", "gammaln": "gammaln"}
_ENTRY = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
_LOADING = threading.Lock()


@cache
def host() -> tuple[Any, str, str]:
    """The target, its processor and that processor's features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.Target.from_triple(llvm.get_process_triple()), llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    target, cpu, features = host()
    return target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)


def object_code(text: str) -> bytes:
    machine, module = _target_machine(), llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return bytes(machine.emit_object(module))


class Loaded:
    """Object code in memory. Its functions take three addresses, and release the GIL."""

    def __init__(self, code: bytes) -> None:
        with _LOADING:
            for name, own in SCIPY.items():
                address = get_cython_function_address("scipy.special.cython_special", own)
                llvm.add_symbol(f"hakesim.{name}", address)
            self._code, nothing = code, llvm.parse_assembly("", llvm.create_context())
            self._engine = llvm.create_mcjit_compiler(nothing, _target_machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.prepare, self.run = map(self._function, ("prepare", "run"))

    def _function(self, name: str) -> Callable[..., None]:
        return _ENTRY(self._engine.get_function_address(name))

    def __reduce__(self) -> Any:
        return Loaded, (self._code,)
