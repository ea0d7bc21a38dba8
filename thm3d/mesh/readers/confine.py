"""Takes from this process, for good, the means to start a program."""

import ctypes
import platform
import resource
import signal
import struct
import sys

# By machine: its number in the kernel's audit, and those of the calls that make a process or load
# a program. The first is clone, which also makes threads.
_CALLS = {
    "x86_64": (0xC000003E, 56, 57, 58, 59, 322),
    "aarch64": (0xC00000B7, 220, 221, 281),
}
_CLONE3, _FOREIGN_CALLS, _CLONE_THREAD = 435, 0x40000000, 0x10000
_LOAD, _IF_EQUAL, _IF_AT_LEAST, _IF_BITS, _RETURN = 0x20, 0x15, 0x35, 0x45, 0x06
_CALL, _MACHINE, _FIRST_ARGUMENT = 0, 4, 16
_KILL, _ALLOW, _UNKNOWN_CALL = 0x80000000, 0x7FFF0000, 0x00050026
_SET_PDEATHSIG, _SET_SECCOMP, _SET_NO_NEW_PRIVS, _FILTER_MODE = 1, 22, 38, 2


def _filter(machine: int, clone: int, *others: int) -> bytes:
    """A seccomp program. A test skips its first count of lines if it holds, else its second."""
    kill, allow = (_RETURN, 0, 0, _KILL), (_RETURN, 0, 0, _ALLOW)
    lines = [(_LOAD, 0, 0, _MACHINE), (_IF_EQUAL, 1, 0, machine), kill]
    lines += [(_LOAD, 0, 0, _CALL), (_IF_AT_LEAST, 0, 1, _FOREIGN_CALLS), kill]
    for call in others:
        lines += [(_IF_EQUAL, 0, 1, call), kill]
    # The flags of clone3 cannot be seen from here; without it, the C library uses clone.
    lines += [(_IF_EQUAL, 0, 1, _CLONE3), (_RETURN, 0, 0, _UNKNOWN_CALL)]
    lines += [(_IF_EQUAL, 1, 0, clone), allow]
    lines += [(_LOAD, 0, 0, _FIRST_ARGUMENT), (_IF_BITS, 1, 0, _CLONE_THREAD), kill, allow]
    return b"".join(struct.pack("HBBI", *line) for line in lines)


def forbid_programs() -> bool:
    """From now on, an attempt ends this process with SIGSYS. False if the system cannot do so."""
    if sys.platform != "linux" or platform.machine() not in _CALLS:
        return False

    def prctl(*arguments: int) -> bool:
        padded = [*arguments, 0, 0, 0][:5]
        return bool(ctypes.CDLL(None).prctl(*map(ctypes.c_ulong, padded)) == 0)

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    prctl(_SET_PDEATHSIG, signal.SIGKILL)  # nor does it outlive the run
    code = _filter(*_CALLS[platform.machine()])
    lines = ctypes.create_string_buffer(code)
    program = ctypes.create_string_buffer(
        struct.pack("HP", len(code) // 8, ctypes.addressof(lines))
    )
    return prctl(_SET_NO_NEW_PRIVS, 1) and prctl(
        _SET_SECCOMP, _FILTER_MODE, ctypes.addressof(program)
    )
