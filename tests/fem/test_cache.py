import itertools
import shlex
import signal
import subprocess
import sys

import pytest

import thm3d
from thm3d import cache, compiler
from thm3d.fem import kernels

SOURCE = "int answer(void) { return 0x12345678; }"
LOAD = f"from thm3d.compiler import load; print(load('key', lambda: {SOURCE!r}).answer())"
DAMAGE = {
    "empty": lambda code: b"",
    "cut short": lambda code: code[:5000],
    "another number": lambda code: code.replace(b"\x78\x56\x34\x12", b"\x79\x56\x34\x12"),
    "zeros": lambda code: code[:4096] + bytes(512) + code[4608:],
}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("THM3D_CACHE", str(tmp_path))


def test_a_damaged_library_is_rebuilt_and_a_whole_one_is_not(tmp_path):
    def answer():  # a process opens a library only once
        return int(subprocess.check_output([sys.executable, "-c", LOAD]))

    answer()
    (library,) = tmp_path.glob("*.so")
    whole = library.read_bytes()
    for name, damage in DAMAGE.items():
        library.write_bytes(damage(whole))
        assert answer() == 0x12345678, name
    assert compiler.load("key", lambda: pytest.fail("it was built again")).answer() == 0x12345678


def test_a_request_to_stop_does_not_break_the_compiler(monkeypatch):
    stops = [int(number) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)]
    script = (
        f"import os, sys; [os.kill(os.getpid(), n) for n in {stops}]; "
        "os.execvp(sys.argv[1], sys.argv[1:])"
    )
    words = itertools.chain([sys.executable, "-c", script], compiler._compiler())
    monkeypatch.setenv("CC", shlex.join(words))
    assert compiler.load("key", lambda: SOURCE).answer() == 0x12345678
    assert not signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_a_cache_that_cannot_take_a_library_is_named(tmp_path):
    compiler.load("key", lambda: SOURCE)
    (library,) = tmp_path.glob("*.so")
    library.unlink()
    library.mkdir()
    with pytest.raises(thm3d.Thm3dError, match=f"{tmp_path}: .* set THM3D_CACHE"):
        compiler.load("key", lambda: SOURCE)


def test_a_table_is_made_again_only_if_it_is_another_or_damaged_or_cannot_be_kept(tmp_path):
    assert cache.kept("table", 1, lambda: b"first") == b"first"
    (file,) = tmp_path.iterdir()
    assert cache.kept("table", 1, lambda: b"second") == b"first"
    assert cache.kept("table", 2, lambda: b"other") == b"other"
    file.write_bytes(file.read_bytes().replace(b"first", b"worst"))
    assert cache.kept("table", 1, lambda: b"third") == b"third"
    assert cache.kept("table", 1, lambda: b"fourth") == b"third"
    file.unlink()
    file.mkdir()
    assert cache.kept("table", 1, lambda: b"fifth") == b"fifth"


def test_a_form_is_written_again_when_it_or_its_writer_has_changed(monkeypatch):
    def kinds(key, kind):
        return kernels.Integrals(lambda: {"shapes": [], "kernels": {kind: ("", [])}}, key).kinds

    assert kinds("one", "first") == kinds("one", "second") == ["first"]
    assert kinds("other", "third") == ["third"]
    monkeypatch.setattr(kernels, "_writers", lambda: "edited")
    assert kinds("one", "fourth") == ["fourth"]
