"""A SLURM of one node on loopback, with all its state in one folder and no need of systemd."""

import getpass
import os
import re
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

PATH = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "scontrol", "scancel", "squeue")
#: Only a failing test waits this long.
PATIENCE_SECONDS = 120

SETTINGS = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
# A requeued job waits until its credential has expired.
AuthInfo=socket={folder}/munge,cred_expire=5
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
KillWait=2
# MPICH names its shared memory after the job, and trips over what a killed namesake has left.
FirstJobId={first_job}
MailProg=/bin/true
# The node claims what the templates ask for.
SlurmdParameters=config_overrides
NodeName={host} NodeAddr={address} CPUs=16 RealMemory=65536
PartitionName=all Nodes={host} Default=YES
"""


def missing_programs():
    return [name for name in PROGRAMS if not shutil.which(name, path=PATH)]


class Node:
    def __init__(self, folder):
        self.folder = folder
        foreign = ("SLURM", "SBATCH", "SRUN", "SQUEUE", "SCANCEL")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(foreign)}
        self.environment |= {"PATH": PATH, "SLURM_CONF": str(folder / "slurm.conf")}

    def call(self, *command, cwd=None, **variables):
        """What a command prints. It must succeed."""
        done = subprocess.run(
            list(map(str, command)), env=self.environment | variables, cwd=cwd, text=True,
            stdin=subprocess.DEVNULL, capture_output=True, timeout=PATIENCE_SECONDS,
        )  # fmt: skip
        assert done.returncode == 0, f"{done}\n{self.logs()}"
        return done.stdout.strip()

    def job(self, number):
        return dict(re.findall(r"(\w+)=(\S*)", self.call("scontrol", "show", "job", number)))

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            assert time.monotonic() < deadline, self.logs()
            time.sleep(0.1)

    def logs(self):
        return "\n".join(path.read_text()[-3000:] for path in self.folder.glob("*.log"))

    def configure(self):
        host, address = socket.gethostname().partition(".")[0], _loopback_address()
        settings = SETTINGS.format(
            host=host, address=address or "127.0.0.1", ports=_free_ports(2),
            user=getpass.getuser(), folder=self.folder, first_job=1 + secrets.randbelow(10**7),
        )  # fmt: skip
        if address:
            # SLURM can listen either everywhere, or only where the host's name points.
            settings += "CommunicationParameters=NoCtldInAddrAny,NoInAddrAny\n"
        (self.folder / "slurm.conf").write_text(settings)
        # With cgroup/v2, slurmd asks systemd for a scope. Older versions cannot do without a
        # plugin, but leave that of v1 unused.
        major = int(re.search(r"\d+", self.call("slurmd", "-V"))[0])
        plugin = "disabled" if major >= 24 else "cgroup/v1"
        (self.folder / "cgroup.conf").write_text(f"CgroupPlugin={plugin}\n")
        (self.folder / "spool").mkdir()
        (self.folder / "key").touch(mode=0o600)
        (self.folder / "key").write_bytes(os.urandom(128))

    @contextmanager
    def daemon(self, name, *arguments):
        with (self.folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                [name, *arguments], env=self.environment, cwd=self.folder,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log,
            )  # fmt: skip
        try:
            yield process
        finally:
            # Its state is thrown away, so there is nothing to wait for.
            process.kill()
            process.wait()

    def cancel_all(self):
        if jobs := self.call("squeue", "--noheader", "--format=%i").split():
            subprocess.run(["scancel", *jobs], env=self.environment, timeout=PATIENCE_SECONDS)
        self.wait_until(lambda: not self.call("squeue", "--noheader"))


@contextmanager
def running_node():
    with ExitStack() as stop:
        # Not pytest's folder, whose name can be too long for a socket.
        folder = Path(stop.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        node, daemons = Node(folder), []

        def start(*command, until):
            daemons.append(stop.enter_context(node.daemon(*command)))
            node.wait_until(lambda: any(each.poll() is not None for each in daemons) or until())
            assert all(each.poll() is None for each in daemons), node.logs()

        node.configure()
        files = {"socket": "munge", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        places = [f"--{option}={folder / name}" for option, name in files.items()]
        # --force, because munged objects to a folder that other users cannot enter.
        start("munged", "--foreground", "--force", *places, until=(folder / "munge").exists)
        start("slurmctld", "-D", until=lambda: "Running as primary" in node.logs())
        start("slurmd", "-D", until=lambda: "State=IDLE " in node.call("scontrol", "show", "node"))
        stop.callback(node.cancel_all)
        yield node


def _loopback_address():
    """What this machine calls itself, if that is a loopback address as on a plain Debian."""
    for line in Path("/etc/hosts").read_text().splitlines():
        address, *names = line.partition("#")[0].split() or [""]
        if socket.gethostname() in names:
            return address if address.startswith("127.") else None
    return None


def _free_ports(count):
    with ExitStack() as close:
        servers = [
            close.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]
