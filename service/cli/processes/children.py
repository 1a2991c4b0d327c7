"""Starts child processes, starts them again when they die, and stops them."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType

from workers import logs
from workers.settings import QUEUES, Settings

_PR_SET_PDEATHSIG = 1
_STEADY_SECONDS = 10  # a child that ran this long is restarted without a pause
_MAX_PAUSE_SECONDS = 10
_POSTPONE_SECONDS = 2
_NOTICE_SECONDS = 0.5  # for a worker to record that it was stopped and did not fail


def python_environment() -> dict[str, str]:
    """The variables that keep a Python child from importing packages from the working directory."""
    variables = {"PYTHONSAFEPATH": "1"}
    root = Path(__file__).resolve().parents[3]
    if (root / "pyproject.toml").exists():  # a checkout, which need not be installed
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, (str(root), os.environ.get("PYTHONPATH"))))
    return variables


@dataclass
class ChildProcess:
    name: str
    command: Sequence[str]
    variables: dict[str, str] = field(default_factory=dict)
    descriptors: tuple[int, ...] = ()
    prepare: Callable[[], bool] = lambda: True
    """Called before each start, which is postponed if it returns False."""
    process: subprocess.Popen[bytes] | None = None
    _started: float = 0.0
    _pause: float = 0.0
    _due: float = 0.0

    def ensure_running(self) -> None:
        """Starts the process if it is not running, with exponential back-off if it keeps dying."""
        now = time.monotonic()
        if self.process is not None and (code := self.process.poll()) is not None:
            logs.warning("child died", child=self.name, pid=self.process.pid, code=code)
            self.process, self._pause = None, 0.0 if now - self._started > _STEADY_SECONDS else self._pause
            self._due, self._pause = now + self._pause, min(2 * self._pause + 0.25, _MAX_PAUSE_SECONDS)
        if self.process is None and now >= self._due:
            if not self.prepare():
                self._due = now + _POSTPONE_SECONDS
                return
            self.process, self._started = self._start(), now
            logs.info("child started", child=self.name, pid=self.process.pid)

    def _start(self) -> subprocess.Popen[bytes]:
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        return subprocess.Popen(
            self.command,
            env=os.environ | self.variables,
            stdin=subprocess.DEVNULL,
            pass_fds=self.descriptors,
            process_group=0,  # Ctrl-C reaches the supervisor alone, which stops the children in order
            preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)) if prctl else None,
        )

    @property
    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None


def command_child(name: str, settings: Settings, *arguments: str, descriptors: tuple[int, ...] = ()) -> ChildProcess:
    """A child that runs one of our own commands."""
    command = (sys.executable, "-P", "-m", "service", *arguments)
    return ChildProcess(name, command, settings.environment() | python_environment(), descriptors)


def worker_children(settings: Settings) -> list[ChildProcess]:
    return [command_child(f"worker-{queue}", settings, "worker", "--queue", queue) for queue in QUEUES]


class Supervisor:
    """The first signal asks for a drain, and a second for an immediate stop."""

    def __init__(self) -> None:
        self.signals = 0
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
                signal.signal(number, self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.signals += 1

    def ensure_running(self, children: Sequence[ChildProcess]) -> bool:
        """Starts any child that is not running, and sleeps briefly. False once it is time to stop."""
        if not self.signals:
            for child in children:
                child.ensure_running()
            time.sleep(0.1)
        return not self.signals

    def run(self, children: Sequence[ChildProcess]) -> None:
        """Keeps the children running until a signal arrives."""
        while self.ensure_running(children):
            pass

    def stop(self, children: Sequence[ChildProcess], seconds: float) -> None:
        """Sends SIGTERM to the children, and SIGKILL after `seconds`."""
        processes = [child.process for child in children if child.process is not None]
        for process in processes:
            process.terminate()
        began = time.monotonic()
        while any(child.is_running for child in children):
            if time.monotonic() - began > (seconds if self.signals < 2 else _NOTICE_SECONDS):
                break
            time.sleep(0.02)
        for process in processes:
            process.kill()
            process.wait()
