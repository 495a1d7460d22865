"""Figures and data as text for an HTML page. A second process can share the drawing."""

import base64
import gzip
import io
import multiprocessing
import os
import pickle
import re
import signal
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLACES = re.compile(rb' [dxy]="[^"]*"|translate\([^)]*\)')
_MOST_WAITING = 3  # with more, the second process would finish long after this one
_helper: ContextVar[tuple[ProcessPoolExecutor, deque[Future[str]]] | None] = ContextVar(
    "helper", default=None
)


class _Awaited:
    """A figure that the second process is drawing. If that fails, this one draws it."""

    def __init__(self, content: bytes, drawing: Future[str]) -> None:
        self._content, self._drawing = content, drawing

    def __str__(self) -> str:
        with suppress(Exception):
            return self._drawing.result()
        return _unpacked_source(self._content)


Image = str | _Awaited


def compressed(content: bytes) -> str:
    """As text, which `unzipped` in report.js reads."""
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


def embedded(figure: "Figure") -> Image:
    if helper := _helper.get():
        pool, last = helper
        if len(last) < _MOST_WAITING or last[0].done():
            with suppress(Exception):  # not every figure can be pickled
                last.append(pool.submit(_unpacked_source, content := pickle.dumps(figure)))
                return _Awaited(content, last[-1])
    return _source(figure)


@contextmanager
def second_process() -> Iterator[None]:
    """For the command line only: a new process would run a user's script again."""
    try:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare)
        pool.submit(int)  # it loads its libraries while this process does other work
    except (OSError, NotImplementedError):  # some sandboxes have no semaphores
        yield
        return
    token = _helper.set((pool, deque(maxlen=_MOST_WAITING)))
    try:
        yield
    finally:
        _helper.reset(token)
        pool.shutdown(wait=False, cancel_futures=True)


def _prepare() -> None:
    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    import hakesim.report.style  # noqa: F401


def _unpacked_source(content: bytes) -> str:
    from hakesim.report.style import house_style

    with house_style():
        return _source(pickle.loads(content))


def _source(figure: "Figure") -> str:
    image = io.BytesIO()
    if engine := figure.get_layout_engine():  # left to savefig, this would draw it all twice
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(_smaller(image.getvalue())).decode()


def _smaller(svg: bytes) -> bytes:
    """Without indentation, comments and groups' names, and to a hundredth of a point."""
    svg = re.sub(rb"(?<=>)\s+|<!--.*?-->|(?<=<g) id=\"[^\"]*\"", b"", svg, flags=re.S)
    return _PLACES.sub(lambda places: re.sub(rb"(\.\d\d)\d+| (?=\n)", rb"\1", places[0]), svg)
