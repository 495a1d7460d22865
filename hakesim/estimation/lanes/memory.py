"""Where each buffer lies. Memory is used again as soon as it is free, so that it stays in cache."""

from collections.abc import Collection, Sequence

from hakesim.estimation.lanes.values import Buffer, Loop, Statement, reads


def lifetimes(statements: Sequence[Statement], now: int = 0) -> tuple[dict[Buffer, list[int]], int]:
    """The first and last moments at which each buffer is used, and the moment after them all."""
    spans: dict[Buffer, list[int]] = {}
    for statement in statements:
        if isinstance(statement, Loop):
            inner, end = lifetimes(statement.body, now)
            for buffer, span in inner.items():
                is_own = statement in buffer.loops  # the others must last through every turn
                spans[buffer] = span if is_own else [spans.get(buffer, [now])[0], end]
            now = end
        else:
            for read in (statement.target, *reads(statement.value)):
                spans.setdefault(read.buffer, [now, now])[1] = now
        now += 1
    return spans, now


def allocate(statements: Sequence[Statement], lasting: Collection[Buffer], varies: bool) -> int:
    """Set the starts of the buffers of one kind, and give the elements that they need in all."""
    spans, end = lifetimes(statements)
    spans |= {buffer: [-1, end] for buffer in lasting}
    live: list[Buffer] = []
    most = 0
    for buffer in sorted((b for b in spans if b.varies == varies), key=lambda b: spans[b][0]):
        live = sorted((b for b in live if spans[b][1] >= spans[buffer][0]), key=lambda b: b.start)
        buffer.start = 0
        for other in live:
            if other.start - buffer.start >= buffer.size:
                break
            buffer.start = max(buffer.start, other.start + other.size)
        live.append(buffer)
        most = max(most, buffer.start + buffer.size)
    return most
