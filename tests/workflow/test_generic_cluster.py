"""The profile for cluster-generic, with stand-ins for the commands of PBS and LSF, which run jobs here."""

import re

import pytest
from working_folder import FRAGILE, OWN_RULES, Folder

pytestmark = pytest.mark.slow

# Notes its options, runs the script in the background, and keeps the exit status.
SUBMIT = """
echo "$*" >> submitted
id=$$
{take_script} > "script-$id"
(sh "script-$id"; echo $? > "status-$id") > /dev/null 2>&1 &
echo "{answer}"
"""
STAND_INS = {
    "pbs": {
        "qsub": SUBMIT.format(take_script='for last; do :; done; cat "$last"', answer="$id.server"),
        "qstat": """status=$(cat "status-${3%.server}") || { echo "job_state = R"; exit; }
            printf 'job_state = F\\n    Exit_status = %s\\n' "$status" """,
    },
    "lsf": {
        "bsub": SUBMIT.format(take_script="cat", answer="Job <$id> is submitted to queue <normal>."),
        "bjobs": 'case $(cat "status-$4" 2>/dev/null) in 0) echo DONE;; "") echo RUN;; *) echo EXIT;; esac',
    },
}
MEMORY = {
    "pbs": r"select=1:ncpus=1:mpiprocs=1:mem=(\d+)mb -l walltime=0:7:00",
    "lsf": r"-n 1 -W 7 .*mem=(\d+)MB",
}


@pytest.mark.parametrize(("answer", "status"), [("Unknown Job Id 7", "success"), ("7 job R", "running")])
def test_pbs_without_a_history_leaves_an_ended_job_to_snakemake(answer, status, tmp_path):
    folder = Folder.new(tmp_path)
    refusal = "qstat: PBS is not configured to maintain job history"
    (tmp_path / "qstat").write_text(f'#!/bin/sh\n[ "$1" = -x ] && echo {refusal} || echo {answer}\n')
    (tmp_path / "qstat").chmod(0o755)
    folder.environment |= {"PATH": f"{tmp_path}:/usr/bin:/bin", "FRGCORE_SCHEDULER": "pbs"}
    assert folder.run(tmp_path / "profiles/cluster-generic/queue.sh", "status", "7").strip() == status


@pytest.mark.parametrize("scheduler", ["lsf", pytest.param("pbs", marks=pytest.mark.oldest)])
def test_a_killed_point_gets_more_memory_and_a_users_rules_run_as_jobs(scheduler, tmp_path):
    model = FRAGILE.replace("os.kill(", 'os.remove(f"fate-{u}"), os.kill(')
    folder = Folder.with_model(tmp_path, model, [1, 2], resources={"memory_mb": 700, "minutes": 7})
    (tmp_path / "fate-1").write_text("kill")
    (tmp_path / "Snakefile").write_text((tmp_path / "Snakefile").read_text() + OWN_RULES)
    (tmp_path / "bin").mkdir()
    for name, script in STAND_INS[scheduler].items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    folder.environment |= {
        "PATH": f"{tmp_path}/bin:{folder.environment['PATH']}",
        "FRGCORE_SCHEDULER": scheduler,
    }

    flags = ("--profile", "profiles/cluster-generic", "--seconds-between-status-checks", "1")
    assert "scan: 2 computed" in folder.run("snakemake", "lines.txt", "copy.csv", *flags)
    assert folder.attempts() == [1, 1, 2] and (tmp_path / "lines.txt").read_text().strip() == "3"
    assert re.findall(MEMORY[scheduler], (tmp_path / "submitted").read_text()) == ["700", "1400"]
