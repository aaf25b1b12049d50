"""Processes without a launcher meet over TCP, before their work and after it.

Each meeting is one line from every process to process 0, and one line back: `ok`, or what went
wrong. A process that dies closes its connection, which reads as an empty line.
"""

import re
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

JOIN_SECONDS = 300.0
_GREETING_SECONDS = 10.0
_LOOPBACK = ("localhost", "127.", "::1")

Peers = dict[int, socket.socket]


@contextmanager
def together(address: str, index: int, count: int) -> Iterator[None]:
    """Enter once all have come, and leave once all have finished, or raise `ConnectionError`."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"--coordinator takes HOST:PORT, got {address!r}")
    place = host.strip("[]"), int(port)
    with ExitStack() as sockets:
        peers: Peers = {}
        try:
            if index == 0:
                _admit(place, count, peers, sockets)
            else:
                peers[0] = sockets.enter_context(_connect(place))
                _ask(peers[0], f"process {index} of {count}")
        except OSError as error:
            raise ConnectionError(f"cannot join the processes at {address}: {error}") from None
        for peer in peers.values():
            peer.settimeout(None)  # a share may take days
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # and a host lose power
        yield
        try:
            if index == 0:
                with _answering(list(peers.values())):
                    if lost := [i for i, peer in peers.items() if _receive(peer) != "done"]:
                        raise ConnectionError(f"process {min(lost)} ended before it had finished")
            else:
                _ask(peers[0], "done")
        except OSError as error:
            raise ConnectionError(
                f"{error}. Finished chunks are kept, and the same sweep resumes from them."
            ) from None


def _admit(place: tuple[str, int], count: int, peers: Peers, sockets: ExitStack) -> None:
    deadline, awaited = time.monotonic() + JOIN_SECONDS, set(range(1, count))
    guests: list[socket.socket] = []
    with _listen(place, count) as server, _answering(guests):
        while awaited:
            server.settimeout(max(deadline - time.monotonic(), 1e-3))
            try:
                guest = sockets.enter_context(server.accept()[0])
            except TimeoutError:
                raise TimeoutError(
                    f"process {min(awaited)} did not come within {JOIN_SECONDS:g} s"
                ) from None
            guest.settimeout(_GREETING_SECONDS)
            if not (greeting := re.fullmatch(r"process (\d+) of (\d+)", _receive(guest))):
                guest.close()  # not ours: a health check, say
                continue
            guests.append(guest)
            if (index := int(greeting[1])) not in awaited or int(greeting[2]) != count:
                raise ConnectionError(
                    f"{greeting[0]} was not expected: each needs --processes {count}, and a "
                    "--process-id of its own"
                )
            awaited.remove(index)
            peers[index] = guest


def _listen(place: tuple[str, int], count: int) -> socket.socket:
    """On every interface, since a host's own name may resolve to one that others cannot reach."""
    host, port = place
    if host.startswith(_LOOPBACK):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server(place, family=family, backlog=count)
    both = socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if both else socket.AF_INET
    return socket.create_server(("", port), family=family, backlog=count, dualstack_ipv6=both)


def _connect(place: tuple[str, int]) -> socket.socket:
    deadline = time.monotonic() + JOIN_SECONDS
    while True:
        try:
            return socket.create_connection(place, JOIN_SECONDS + _GREETING_SECONDS)
        except OSError:  # process 0 may not have started
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


@contextmanager
def _answering(guests: list[socket.socket]) -> Iterator[None]:
    """Tell every guest how the block ended."""
    try:
        yield
    except OSError as error:
        _send(guests, str(error))
        raise
    _send(guests, "ok")


def _ask(coordinator: socket.socket, line: str) -> None:
    _send([coordinator], line)
    if (answer := _receive(coordinator)) != "ok":
        raise ConnectionError(answer or "process 0 ended or did not answer")


def _send(peers: list[socket.socket], line: str) -> None:
    for peer in peers:
        with suppress(OSError):  # the next read finds that it has gone
            peer.sendall(f"{line}\n".encode())


def _receive(peer: socket.socket) -> str:
    with suppress(OSError), peer.makefile("rb", buffering=0) as stream:
        return stream.readline(1000).decode(errors="replace").strip()
    return ""
