"""What a run says as it goes: one live line on a terminal, plain lines in a log."""

import shutil
import sys
import time


class Progress:
    def __init__(self, *, silent: bool) -> None:
        self._silent, self._live, self._drawn = silent, sys.stdout.isatty(), False
        self._last = time.monotonic()

    def say(self, text: str) -> None:
        """A line that stays."""
        self._write(text + "\n")

    def update(self, text: str) -> None:
        """A line that the next replaces. A log gets one every ten seconds."""
        if self._live:
            self._write(text[: shutil.get_terminal_size().columns - 1])
            self._drawn = True
        elif time.monotonic() - self._last > 10:
            self.say(text)

    def step(self, text: str) -> None:
        (self.update if self._live else self.say)(text)

    def clear(self) -> None:
        self._write("")

    def _write(self, text: str) -> None:
        if not self._silent:
            print("\r\x1b[K" * self._drawn + text, end="", flush=True)
        self._drawn, self._last = False, time.monotonic()
