"""Compiles a kernel with NVRTC, under the options that CuPy gives it on a user's machine."""

import ctypes


def compile_source(folder, architecture, source):
    """Return NVRTC's status, its log, and the size of the binary."""
    ctypes.CDLL(str(next(folder.rglob("libnvrtc-builtins.so.*"))), ctypes.RTLD_GLOBAL)
    nvrtc, program, size = ctypes.CDLL(str(next(folder.rglob("libnvrtc.so.*")))), ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    options = [b"-ftz=true", b"--std=c++17", b"--device-as-default-execution-space", b"--ptxas-options=-v"]
    options.append(f"-arch={architecture}".encode())
    status = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcGetCUBINSize(program, ctypes.byref(size))
    return status, log.value.decode(), size.value
