"""What rsync needs of ssh, over plain TCP: `serve`, until its input ends; and `HOST COMMAND...`.

sshd does not start in a user namespace. This asks for no password, so it belongs in a namespace that nobody can reach.
"""

import os
import socket
import socketserver
import subprocess
import sys
import threading

PORT = 5002
_PIECE = 2**16


class Session(socketserver.StreamRequestHandler):
    rbufsize = 0  # what follows the first line is the command's

    def handle(self) -> None:
        subprocess.run(self.rfile.readline().decode().split(), stdin=self.request, stdout=self.request, check=False)


def serve() -> None:
    socketserver.ThreadingTCPServer.request_queue_size = 64
    with socketserver.ThreadingTCPServer(("", PORT), Session) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        print("listening", flush=True)
        sys.stdin.read()


def run_on(host: str, command: list[str]) -> None:
    def send_input() -> None:
        while piece := os.read(0, _PIECE):
            connection.sendall(piece)
        connection.shutdown(socket.SHUT_WR)

    for descriptor in (0, 1):
        os.set_blocking(descriptor, True)
    with socket.create_connection((host, PORT)) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(" ".join(command).encode() + b"\n")
        threading.Thread(target=send_input, daemon=True).start()
        while piece := connection.recv(_PIECE):
            sys.stdout.buffer.write(piece)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve()
    else:
        run_on(sys.argv[1], sys.argv[2:])
