"""A SLURM site on this machine: a login host and two nodes, each with its own name, network and /dev/shm.

The hosts are namespaces joined by a bridge, with no route out. They end with the processes that hold them.
"""

import os
import re
import shutil
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import yaml

ADDRESSES = {"login": "192.168.231.1", "node1": "192.168.231.11", "node2": "192.168.231.12"}
NODES = ["node1", "node2"]
NODE_MB = 3000

_PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"
_TOOLS = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare", "nsenter")
_UNSHARE = ["unshare", "--net", "--uts", "--mount"]

_CONFIG = """
ClusterName=frgcore
SlurmUser=root
SlurmctldHost=login
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmctldPidFile={home}/controller.pid
SlurmdPidFile={home}/%n.pid
SlurmdSpoolDir={home}/%n
TmpFS={home}/%n
MailProg=/bin/true
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters={counted}
SchedulerParameters=sched_interval=1,batch_sched_delay=0
TaskPlugin=task/affinity
# Containers have no control groups to hand out, so processes and their memory are followed in /proc.
ProctrackType=proctrack/linuxproc
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=task=1
JobAcctGatherParams={over_memory}
MinJobAge={min_job_age}
NodeName=node[1-2] CPUs=2 CoresPerSocket=2 RealMemory={memory}
PartitionName=day Nodes=ALL MaxTime=1-00:00:00 Default=YES
PartitionName=minute Nodes=ALL MaxTime=1
PartitionName=lean Nodes=ALL MaxMemPerCPU=600
PartitionName=wide Nodes=ALL MinNodes=2
PartitionName=percore Nodes=ALL
JobSubmitPlugins=lua
"""

# Without a database SLURM takes any account. This makes it answer as a site with one does.
# The partition `percore` forbids --mem.
_ACCOUNTS = """
function slurm_job_submit(job, partitions, user)
    if job.partition == "percore" and job.min_mem_per_cpu == nil then
        slurm.log_user("use --mem-per-cpu here")
        return slurm.ERROR
    end
    return (job.account == nil or job.account == "physics") and slurm.SUCCESS or slurm.ESLURM_INVALID_ACCOUNT
end
function slurm_job_modify() return slurm.SUCCESS end
"""


def obstacle():
    """Why there can be no such site here, or None."""
    if missing := [tool for tool in _TOOLS if not shutil.which(tool, path=_PATH)]:
        return f"{missing[0]} is missing; install slurm-wlm, munge, iproute2 and util-linux"
    if os.geteuid() != 0:
        return "the daemons and namespaces need root"
    if len(os.sched_getaffinity(0)) < 2:
        return "each node needs two cores"
    links = "ip link add lan type bridge && ip link add one type veth && mount -t tmpfs none /dev/shm"
    tried = subprocess.run(
        [*_UNSHARE, "sh", "-c", links], env={"PATH": _PATH}, capture_output=True, text=True
    )
    return f"the kernel allows no such namespaces: {tried.stderr.strip()}" if tried.returncode else None


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return found


def on_login(site, folder, **resources):
    """Have the folder's commands run on the login host, with these default resources in its profile."""
    folder.host = site.on("login", folder.path)
    folder.environment.pop("SLURM_CONF", None)
    path = folder.path / "slurm/config.yaml"
    profile = yaml.safe_load(path.read_text())
    profile["default-resources"] |= resources
    path.write_text(yaml.safe_dump(profile))
    return folder


class TwoNodes:
    """Without `counts_memory`, RealMemory stays at SLURM's default of 1."""

    def __init__(self, counts_memory=True):
        self._memory = {"memory": NODE_MB, "counted": "CR_Core_Memory", "over_memory": "OverMemoryKill"}
        if not counts_memory:
            self._memory = {"memory": 1, "counted": "CR_Core", "over_memory": "NoShared"}

    def __enter__(self):
        # munged wants every folder above its socket to be open to all for reading, and to none for writing.
        self.home = Path(tempfile.mkdtemp(prefix="frgcore-slurm-", dir="/tmp"))
        self.home.chmod(0o755)
        self.config = self.home / "slurm.conf"
        self.usual_config = self.home / "etc/slurm.conf"  # /etc/slurm/slurm.conf, to the hosts
        self._hosts, self._daemons = {}, []
        try:
            self._start()
        except BaseException:
            self._stop()
            raise
        return self

    def __exit__(self, *_):
        try:
            self.cancel_all()
        finally:
            self._stop()

    def on(self, host, folder="/"):
        """The words before a command that run it on a host."""
        return [
            "nsenter",
            f"--target={self._hosts[host].pid}",
            "--net",
            "--uts",
            "--mount",
            f"--wdns={folder}",
        ]

    def call(self, *command, host="login"):
        environment = {"PATH": _PATH, "SLURM_CONF": str(self.config)}
        done = subprocess.run([*self.on(host), *command], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def jobs(self, folder):
        """What SLURM remembers of the jobs from a folder, oldest first."""
        lines = self.call("scontrol", "--oneliner", "show", "jobs").splitlines()
        found = [dict(re.findall(r"(\w+)=(\S*)", line)) for line in lines if f"WorkDir={folder} " in line]
        return sorted(found, key=lambda job: int(job["JobId"]))

    def cancel_all(self):
        self.call("scancel", "--user=root")
        wait_until(lambda: not self.call("squeue", "--noheader"), "an empty queue")

    def configure(self, min_job_age=3600):
        self.config.write_text(_CONFIG.format(home=self.home, min_job_age=min_job_age, **self._memory))
        if self._daemons:
            self.call("scontrol", "reconfigure")

    def _start(self):
        for name in ("etc", "state", *NODES):
            (self.home / name).mkdir()
        self.configure()
        self.usual_config.symlink_to(self.config)
        (self.home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (self.home / "job_submit.lua").write_text(_ACCOUNTS)
        names = ["127.0.0.1 localhost", *(f"{address} {host}" for host, address in ADDRESSES.items())]
        (self.home / "hosts").write_text("\n".join(names) + "\n")
        for host in ADDRESSES:
            self._add_host(host)

        key, socket = self.home / "munge.key", self.home / "munge.socket"
        self.call("mungekey", "--create", f"--keyfile={key}")
        files = [f"--{name}-file={self.home}/munge.{name}" for name in ("key", "pid", "seed")]
        self._add_daemon("login", "munged", "--foreground", f"--socket={socket}", *files)
        wait_until(socket.exists, "munged")
        self._add_daemon("login", "slurmctld", "-D", "-f", self.config)
        for node in NODES:
            self._add_daemon(node, "slurmd", "-D", "-f", self.config)
        idle = ("sinfo", "--noheader", "--partition=day", "--states=idle", "--format=%D")
        wait_until(lambda: self.call(*idle).strip() == "2", "two idle nodes")

    def _add_host(self, host):
        # cat ends when this process does, however that ends.
        holder = [*_UNSHARE, "sh", "-c", "echo && exec cat"]
        self._hosts[host] = subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._hosts[host].stdout.readline()
        boot_id = self.home / f"{host}.boot"  # by which MPI's transport tells one machine from another
        boot_id.write_text(f"{uuid.uuid4()}\n")
        if host == "login":
            self.call("ip", "link", "add", "lan", "type", "bridge")
        else:
            peer = ("peer", "name", "lan", "netns", str(self._hosts[host].pid))
            self.call("ip", "link", "add", host, "up", "master", "lan", "type", "veth", *peer)
        for command in (
            ("hostname", host),
            ("ip", "address", "add", f"{ADDRESSES[host]}/24", "dev", "lan"),
            *(("ip", "link", "set", device, "up") for device in ("lo", "lan")),
            ("mount", "-t", "sysfs", "sysfs", "/sys"),
            ("mount", "-t", "tmpfs", "tmpfs", "/dev/shm"),
            ("mount", "--bind", self.home / "hosts", "/etc/hosts"),
            ("mount", "--bind", self.home / "etc", "/etc/slurm"),
            ("mount", "--bind", boot_id, "/proc/sys/kernel/random/boot_id"),
        ):
            self.call(*command, host=host)

    def _add_daemon(self, host, name, *options):
        with (self.home / f"{host}-{name}.log").open("w") as log:
            command = [*self.on(host), "setpriv", "--pdeathsig=TERM", name, *options]
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._daemons.append(subprocess.Popen(command, env={"PATH": _PATH}, **streams))

    def _stop(self):
        for process in reversed([*self._hosts.values(), *self._daemons]):
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
        shutil.rmtree(self.home, ignore_errors=True)
