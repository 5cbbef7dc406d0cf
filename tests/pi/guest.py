"""The running guest: its shell, QEMU's monitor, and the board that it is wired to."""

import base64
import json
import shlex
import socket
import subprocess
from contextlib import ExitStack, contextmanager

from tests.pi.board import Board
from tests.pi.build import OUT

# It only keeps a broken run from hanging.
PATIENCE_S = 400

_QEMU = """qemu-system-x86_64 -accel tcg -cpu Nehalem -m 1024 -display none -nic none
    -kernel kernel -initrd initrd -append 'root=/dev/vda rw console=ttyS0 mitigations=off quiet'
    -drive file=disk.img,format=raw,if=virtio,snapshot=on
    -chardev socket,id=board,fd={board} -serial file:console.log -serial chardev:board
    -chardev socket,id=sh,fd={sh} -device virtio-serial -device virtserialport,chardev=sh,name=sh
    -chardev socket,id=monitor,fd={monitor} -mon monitor,mode=control
    -chardev socket,id=usb,fd={usb} -device qemu-xhci
    -object can-bus,id=can -device kvaser_pci,canbus=can -device kvaser_pci,canbus=can
    -device kvaser_pci,canbus=can -device kvaser_pci,canbus=can"""


class Guest:
    def __init__(self, board, sh, monitor, usb):
        self.board, self.usb = Board(board), usb
        for end in (sh, monitor, usb):
            end.settimeout(PATIENCE_S)
        self._shell, self._monitor = sh.makefile("rw"), monitor.makefile("rw")
        self.monitor("qmp_capabilities")
        self._await_boot()

    def root(self, script):
        print(base64.b64encode(script.encode()).decode(), file=self._shell, flush=True)
        status, _, coded = self._shell.readline().partition(" ")
        output = base64.b64decode(coded).decode(errors="replace").strip()
        assert status == "0", f"{script}\nended with status {status}:\n{output}"
        return output

    def user(self, script):
        """In a new login, in the folder where the last one ended."""
        whole = f'set -e\ncd "$(cat ~/.folder)"\n{script}\npwd > ~/.folder'
        return self.root(f"runuser --login pi --command {shlex.quote(whole)}")

    def monitor(self, command, **arguments):
        request = json.dumps({"execute": command, "arguments": arguments})
        print(request, file=self._monitor, flush=True)
        while "return" not in (reply := json.loads(self._monitor.readline())):
            assert "error" not in reply, reply

    def reset(self):
        """A power cut for the Pi alone."""
        self.monitor("system_reset")
        self._await_boot()

    def _await_boot(self):
        assert self._shell.readline() == "ready\n", f"see {OUT / 'console.log'}"


@contextmanager
def booted():
    with ExitStack() as resources:
        ours, theirs = {}, {}
        for name in ("board", "sh", "monitor", "usb"):
            ours[name], theirs[name] = map(resources.enter_context, socket.socketpair())
        numbers = {name: end.fileno() for name, end in theirs.items()}
        command = shlex.split(_QEMU.format(**numbers))
        qemu = resources.enter_context(
            subprocess.Popen(command, cwd=OUT, pass_fds=numbers.values(), stdin=subprocess.DEVNULL)
        )
        resources.callback(qemu.kill)
        for end in theirs.values():
            end.close()
        yield Guest(**ours)
