"""The two ends of a TCP transfer: `receive`, until its input ends; and `send HOST`, which prints the bit/s it got."""

import os
import socket
import socketserver
import sys
import threading
import time

PORT = 5001
SECONDS = 4
PIECES_PER_SECOND = 100


class Sink(socketserver.BaseRequestHandler):
    def handle(self) -> None:
        while self.request.recv(2**16):
            pass


def receive() -> None:
    with socketserver.ThreadingTCPServer(("", PORT), Sink) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        print("listening", flush=True)
        sys.stdin.read()


def send(host: str) -> None:
    piece, pieces = (
        bytes(int(os.environ["CALLSCHED_BYTES_PER_SECOND"]) // PIECES_PER_SECOND),
        SECONDS * PIECES_PER_SECOND,
    )
    started = time.monotonic()
    with socket.create_connection((host, PORT), timeout=60) as connection:
        for sent in range(1, pieces + 1):
            connection.sendall(piece)
            time.sleep(max(started + sent / PIECES_PER_SECOND - time.monotonic(), 0))
        connection.shutdown(socket.SHUT_WR)
        connection.recv(1)  # the other end closes once it has read everything
    print(8 * len(piece) * pieces / (time.monotonic() - started))


if __name__ == "__main__":
    if sys.argv[1] == "send":
        send(sys.argv[2])
    else:
        receive()
