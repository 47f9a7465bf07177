"""Slurm, MPI between hosts, and Apptainer, each against the draws of one process. Run as root by scripts/test-cluster.

All that listens does so in network namespaces that are made here, and removed again.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray

from tests.clusters import jobs
from tests.platforms.commands import ROOT, attempt, require, succeed

PROGRAMS = Path(sys.executable).parent
NOBODY = 65534


def draws(folder):
    with xarray.open_dataset(folder / "posterior.nc", group="posterior") as posterior:
        return posterior.to_dataarray().to_numpy()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-process")
    succeed(PROGRAMS / "spatial-epi", "run", jobs.TINY, "--out", folder)
    return draws(folder)


@pytest.fixture
def work():
    """A folder that any user may enter."""
    with tempfile.TemporaryDirectory(prefix="spatial-epi-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@contextmanager
def host(label):
    """A network namespace, and the words that run a command in it. Its processes end with it."""
    name = f"spatial-epi-{os.getpid()}-{label}"
    require("a network namespace", "ip", "netns", "add", name)
    try:
        succeed("ip", "-n", name, "link", "set", "lo", "up")
        yield name, ["ip", "netns", "exec", name]
    finally:
        for process in succeed("ip", "netns", "pids", name).split():
            attempt("kill", "-KILL", process)
        succeed("ip", "netns", "delete", name)


def script(path, text):
    path.write_text(f"#!/bin/bash\n{text}\n")
    path.chmod(0o755)
    return path


def wait_for(condition, seconds, logs):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "".join(path.read_text()[-1500:] for path in logs.glob("*.log"))
        time.sleep(1)


SLURM_CONF = """
ClusterName=loopback
SlurmctldHost={name}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={work}/munge.socket,cred_expire=10
StateSaveLocation={work}/state
SlurmdSpoolDir={work}/spool
SlurmctldPidFile={work}/slurmctld.pid
SlurmdPidFile={work}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={work}/completed.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName={name} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES
"""


@pytest.fixture
def slurm(work):
    """A function that runs one of Slurm's commands against a cluster of one node."""
    with host("slurm") as (name, inside), ExitStack() as stack:
        # With 127.0.0.1 as its only address, the resolver takes a host to have no IPv4.
        succeed("ip", "-n", name, "address", "add", "127.0.0.2/8", "dev", "lo")
        (work / "slurm.conf").write_text(SLURM_CONF.format(name=os.uname().nodename.split(".")[0], work=work))
        (work / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # none is used, and none must be looked for
        for folder in ("state", "spool"):
            (work / folder).mkdir()
        succeed("mungekey", "--create", "--keyfile", work / "munge.key")
        options = {"cwd": work, "env": os.environ | {"SLURM_CONF": str(work / "slurm.conf")}}
        munge = [f"--{key}={work}/munge.{key.split('-')[0]}" for key in ("socket", "key-file", "pid-file", "seed-file")]
        for daemon in (["munged", "--foreground", "--force", *munge], ["slurmctld", "-D"], ["slurmd", "-D"]):
            log = stack.enter_context((work / f"{daemon[0]}.log").open("w"))
            process = stack.enter_context(subprocess.Popen([*inside, *daemon], stdout=log, stderr=log, **options))
            stack.callback(process.kill)
            wait_for((work / "munge.socket").exists, 20, work)
        wait_for(lambda: "idle" in attempt(*inside, "sinfo", **options).stdout, 60, work)
        yield lambda *command: succeed(*inside, *command, **options)


def test_a_slurm_job_is_requeued_at_its_time_limit_and_resumes(slurm, work, expected):
    # On its first try the job stalls in mid-chain, as a longer one would still be there at the limit.
    first_try = shlex.join([sys.executable, jobs.__file__, "study", "30"])
    program = script(
        work / "spatial-epi", f'[[ $SLURM_RESTART_COUNT ]] || exec {first_try}\nexec {PROGRAMS}/spatial-epi "$@"'
    )
    script(work / "mpiexec", f'exec {PROGRAMS}/mpiexec "$@"')
    settings = ["--time=2", "--output=job.log", f"--export=ALL,SPATIAL_EPI={program},SPATIAL_EPI_REQUEUES=1"]
    slurm("sbatch", *settings, ROOT / "scripts/slurm.sbatch", "run", jobs.TINY, "--out", "rank0/run")
    wait_for(lambda: not slurm("squeue", "--noheader"), 400, work)
    log = (work / "job.log").read_text()
    assert re.search("stalled.*Interrupted.*from the checkpoint", log, re.DOTALL), log
    assert re.search("JobState=COMPLETED.*Restarts=1", slurm("scontrol", "show", "job", "1"), re.DOTALL)
    np.testing.assert_array_equal(draws(work / "rank0/run"), expected)

    slurm(
        "srun", "--mpi=pmi2", "--ntasks=2", "--mem=2G", PROGRAMS / "spatial-epi", "run", jobs.TINY, "--out", "by-srun"
    )
    np.testing.assert_array_equal(draws(work / "by-srun"), expected)


def test_two_hosts_share_a_run_over_tcp(work, expected):
    with host("1") as (first, inside), host("2") as (second, _):
        require(
            "a virtual cable", "ip", "-n", first, "link", "add", "eth0", "type", "veth", "peer", "eth0", "netns", second
        )
        for number, name in enumerate((first, second), start=1):
            succeed("ip", "-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
            succeed("ip", "-n", name, "link", "set", "eth0", "up")
        for name in (first, second):
            wait_for(lambda name=name: "state UP" in succeed("ip", "-n", name, "link", "show", "eth0"), 10, work)
        enter = f'ip netns exec {first[:-1]}"${{1##*.}}" unshare --uts --ipc bash -c "hostname $1; ${{*:2}}"'
        launcher = [
            "-launcher",
            "rsh",
            "-launcher-exec",
            script(work / "rsh", f"exec {enter}"),
            "-localhost",
            "10.77.0.1",
        ]
        command = [
            PROGRAMS / "mpiexec",
            *launcher,
            "-hosts",
            "10.77.0.1,10.77.0.2",
            "-n",
            "2",
            PROGRAMS / "spatial-epi",
        ]
        environment = os.environ | {"UCX_TLS": "self,tcp", "UCX_NET_DEVICES": "eth0", "FI_PROVIDER": "tcp"}
        succeed(*inside, *command, "run", jobs.TINY, "--out", work / "run", env=environment)
        (link,) = json.loads(succeed("ip", "-n", second, "-json", "-statistics", "link", "show", "eth0"))
    assert link["stats64"]["tx"]["packets"] > 200  # at least one for each step of the chains
    np.testing.assert_array_equal(draws(work / "run"), expected)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A bare Debian 13, in place of the one that docker/spatial-epi.def takes from a registry."""
    folder = tmp_path_factory.mktemp("image") / "root"
    mirrors = succeed("apt-get", "indextargets", "--format", "$(REPO_URI)")
    require(
        "debootstrap",
        "debootstrap",
        "--variant=minbase",
        "trixie",
        folder,
        re.search(r"\S+/debian/\s", mirrors)[0].strip(),
    )
    shutil.copytree("/usr/local/share/ca-certificates", folder / "usr/local/share/ca-certificates")  # a site's own
    return folder


def test_apptainer_runs_the_build_step_itself(root):
    """Where it cannot, the next fixture runs that step by chroot."""
    require("Apptainer's %post, which runs as root", "apptainer", "exec", root, "true")


@pytest.fixture(scope="module")
def image(root):
    folder, sections = root.parent, re.split(r"\n(?=%)", (ROOT / "docker/spatial-epi.def").read_text())[1:]
    steps = {text.split()[0]: text for text in sections}
    for_pip = {name: value for name, value in os.environ.items() if name in ("PIP_CERT", "PIP_INDEX_URL")}
    if attempt("apptainer", "exec", root, "true").returncode:
        for source, target in map(str.split, steps.pop("%files").strip().splitlines()[1:]):
            (root / target[1:]).mkdir(parents=True, exist_ok=True)
            succeed("cp", "--archive", ROOT / source, root / target[1:])
        inside = ["unshare", "--mount", "--pid", "--fork", f"--mount-proc={root}/proc", "chroot", root]
        succeed(
            *inside, "sh", "-c", steps.pop("%post").removeprefix("%post"), env=for_pip | {"PATH": "/usr/sbin:/usr/bin"}
        )
    (folder / "image.def").write_text("\n".join(["Bootstrap: localimage", f"From: {root}", *steps.values()]))
    environment = os.environ | {"APPTAINER_CACHEDIR": str(folder), "APPTAINER_TMPDIR": str(folder)}
    environment |= {f"APPTAINERENV_{name}": value for name, value in for_pip.items()}
    build = ["apptainer", "build", "--mksquashfs-args", "-noD -noF", folder / "image.sif", folder / "image.def"]
    succeed(*build, cwd=ROOT, env=environment)
    return folder / "image.sif"


@pytest.mark.parametrize("form", ["sif", "unpacked"])
def test_an_ordinary_user_runs_a_study_in_the_image(form, image, work, expected):
    (home := work / "home").mkdir()
    os.chown(home, NOBODY, NOBODY)
    shutil.copy(jobs.TINY, home)
    if form == "sif":
        shutil.copy(image, work / "image")
    else:
        offset = re.search(r"(\d+)-\d+ *\|FS", succeed("apptainer", "sif", "list", image))[1]
        succeed("unsquashfs", "-offset", offset, "-dest", work / "image", image)
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": [], "cwd": home}
    user["env"] = {"PATH": os.environ["PATH"], "HOME": str(home), "APPTAINER_CONFIGDIR": str(home)}
    start = ["--userns", "--home", home, work / "image"]
    require(f"to start an image ({form})", "apptainer", "exec", *start, "true", **user)
    succeed("apptainer", "run", *start, "run", "tiny.toml", "--out", "one", **user)
    succeed(
        "apptainer", "exec", *start, "mpiexec", "-n", "2", "spatial-epi", "run", "tiny.toml", "--out", "two", **user
    )
    np.testing.assert_array_equal(draws(home / "two"), draws(home / "one"))
    np.testing.assert_allclose(draws(home / "one"), expected, rtol=1e-9)  # its C library is another
