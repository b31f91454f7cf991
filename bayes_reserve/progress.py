"""One line that says what a long task is doing: redrawn in a terminal or in Jupyter, and printed by stage in a log."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from html import escape
from time import monotonic

COMPILING = "Compiling (first use only)"
REDRAW = 0.25  # seconds
# The compiler works in short bursts. They are told as one, and only once they have lasted.
LEAST_COMPILING, LONGEST_PAUSE = 1.0, 1.5
_ON_SHOW = threading.Lock()  # tasks may nest or run in threads, and the first has the line


class CompilerClock:
    """Whether any thread is compiling. The compiler's own lock keeps `start` and `end` in order."""

    def __init__(self) -> None:
        self.depth, self.began, self.ended = 0, 0.0, -float("inf")

    def start(self) -> None:
        if not self.depth and monotonic() - self.ended > LONGEST_PAUSE:
            self.began = monotonic()
        self.depth += 1

    def end(self) -> None:
        self.ended = monotonic()
        self.depth -= 1

    def is_busy(self) -> bool:
        now = monotonic()
        latest = now if self.depth else self.ended
        return now - latest < LONGEST_PAUSE and latest - self.began > LEAST_COMPILING


COMPILER = CompilerClock()


@dataclass(frozen=True)
class Line:
    stage: str  # all that a log gets
    words: str
    share: float | None
    time: str


class Screen:
    """Where the line goes. This one shows nothing."""

    is_redrawn = False

    def draw(self, line: Line) -> None:
        pass

    def close(self, last_words: str) -> None:
        pass


class Log(Screen):
    def __init__(self) -> None:
        self.told: set[str] = set()

    def draw(self, line: Line) -> None:
        if line.stage not in self.told:
            self.told.add(line.stage)
            print(line.stage, file=sys.stderr, flush=True)

    def close(self, last_words: str) -> None:
        if last_words:
            print(last_words, file=sys.stderr, flush=True)


class Terminal(Screen):
    is_redrawn = True

    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        # What is printed meanwhile goes above the line, but output to a file must stay in its file.
        shares_screen = sys.stdout is not None and sys.stdout.isatty()
        self.console = Console(stderr=True, highlight=False, markup=False)
        self.live = Live(console=self.console, auto_refresh=False, transient=True, redirect_stdout=shares_screen)

    def draw(self, line: Line) -> None:
        from rich.console import RenderableType
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if not self.live.is_started:
            self.live.start()
            self.console.show_cursor()  # or a process that is killed would leave it hidden
        row = Table.grid(padding=(0, 2))
        bar: list[RenderableType] = []
        if line.share is not None:
            bar = [ProgressBar(1, line.share, width=12), f"{line.share:4.0%}"]
        row.add_row(Text(line.time, "dim"), *bar, Text(line.words, no_wrap=True, overflow="crop"))
        self.live.update(row, refresh=True)

    def close(self, last_words: str) -> None:
        self.live.stop()
        if last_words:
            self.console.print(last_words)


class Notebook(Screen):
    """One output that is replaced in place, which needs no widgets."""

    is_redrawn = True

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self.handle, self.shown = DisplayHandle(), ""

    def draw(self, line: Line) -> None:
        bar = "" if line.share is None else f'<progress value="{line.share:.2f}"></progress> {line.share:.0%}&ensp;'
        self._show(line.words, f'<span style="opacity:.6">{line.time}</span>&ensp;{bar}{escape(line.words)}')

    def close(self, last_words: str) -> None:
        if last_words or self.shown:
            self._show(last_words, escape(last_words))

    def _show(self, text: str, html: str) -> None:
        if html != self.shown:
            send = self.handle.update if self.shown else self.handle.display
            send({"text/plain": text, "text/html": f"<div>{html}</div>"}, raw=True)
            self.shown = html


def _screen() -> Screen:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return Notebook()
    if sys.stderr is None or getattr(sys.stderr, "closed", False):
        return Screen()
    if sys.stderr.isatty() and (terminal := Terminal()).console.is_interactive:
        return terminal
    return Log()


class Progress:
    """What a task has reached. Any thread may tell it, and only a change of stage waits for the screen."""

    def __init__(self, screen: Screen | None = None, after: float = 0.0) -> None:
        self._screen, self._after, self._began = screen or Screen(), after, monotonic()
        self._counting, self._drawing = threading.Lock(), threading.Lock()
        self._stage = self._words = ""
        self._done = self._total = 0.0

    @property
    def is_redrawn(self) -> bool:
        """Whether `advance` shows."""
        return self._screen.is_redrawn

    def stage(self, words: str, total: float = 0, done: float = 0) -> None:
        """Begin a stage, which has a bar if it has a ``total`` of work."""
        with self._counting:
            self._stage, self._words, self._total, self._done = words, words, total, done
        self._draw(is_new=True)

    def advance(self, work: float = 1, words: str | None = None) -> None:
        """Count work as done. ``words`` say more closely than the stage's what is going on."""
        with self._counting:
            self._done += work
            self._words = words or self._words

    def _draw(self, is_new: bool = False) -> None:
        seconds = monotonic() - self._began
        if seconds < self._after:
            return
        # A closed pipe or a lost terminal must not cost the task its result.
        with self._drawing, suppress(OSError, ValueError):
            stage, words = (COMPILING,) * 2 if COMPILER.is_busy() and not is_new else (self._stage, self._words)
            share = min(self._done / total, 1) if (total := self._total) else None
            self._screen.draw(Line(stage, words, share, _as_time(seconds)))

    def _redraw_until(self, over: threading.Event) -> None:
        while not over.wait(REDRAW):
            self._draw()

    def _close(self, finished: str) -> None:
        seconds = monotonic() - self._began
        is_told = finished and seconds >= self._after
        with self._drawing, suppress(OSError, ValueError):
            screen, self._screen = self._screen, Screen()
            screen.close(f"{finished} in {_in_words(seconds)}." if is_told else "")


def _as_time(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(int(seconds), 60))


def _in_words(seconds: float) -> str:
    minutes, rest = divmod(max(round(seconds), 1), 60)
    return f"{minutes} min " * bool(minutes) + f"{rest} s"


@contextmanager
def showing(
    words: str, total: float = 0, *, wanted: bool = True, after: float = 0.0, finished: str = ""
) -> Iterator[Progress]:
    """Show a task from its first stage, unless it is not ``wanted`` or another is on show.

    Nothing shows until ``after`` seconds have passed. At the end the line is erased, and a task that succeeds leaves
    ``finished`` in its place, with the time that it took.
    """
    if not wanted or not _ON_SHOW.acquire(blocking=False):
        yield Progress()
        return
    progress, over, last_words = Progress(), threading.Event(), ""
    try:
        progress = Progress(_screen(), after)
        progress.stage(words, total)
        # Jupyter finds an output's cell through the context.
        threading.Thread(target=copy_context().run, args=(progress._redraw_until, over), daemon=True).start()
        yield progress
        last_words = finished
    finally:
        over.set()
        _ON_SHOW.release()
        progress._close(last_words)
