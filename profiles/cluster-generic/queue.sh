#!/bin/sh
# How Snakemake talks to your scheduler:
#   queue.sh submit RANKS CORES_OF_A_RANK MB_OF_ALL MINUTES SCRIPT    prints the job's id
#   queue.sh status ID                                                prints running, success or failed
#   queue.sh ID...                                                    cancels these jobs
set -eu

# ---- Your site ----
scheduler=${FRGCORE_SCHEDULER:-} # pbs (PBS Professional, OpenPBS), lsf or slurm; else the first that is found
options=""                       # for every job, such as "-q long -A my_project"

if [ -z "$scheduler" ]; then
    for pair in sbatch:slurm bsub:lsf qsub:pbs; do
        if command -v "${pair%:*}" >/dev/null; then
            scheduler=${pair#*:}
            break
        fi
    done
fi
case $scheduler in
pbs | lsf | slurm) ;;
*)
    echo "$0: there is no qsub, bsub or sbatch here; set scheduler in this file, and add its commands" >&2
    exit 1
    ;;
esac

submit() {
    ranks=$1 cores=$2 minutes=$4 script=$5 logs=$PWD/.snakemake/cluster_logs
    mb_of_rank=$((($3 + ranks - 1) / ranks))
    mkdir -p "$logs"
    case $scheduler in
    pbs)
        qsub -V -j oe -o "$logs/" -l "select=$ranks:ncpus=$cores:mpiprocs=1:mem=${mb_of_rank}mb" \
            -l "walltime=$((minutes / 60)):$((minutes % 60)):00" $options "$script"
        ;;
    lsf)
        answer=$(bsub -o "$logs/%J.log" -n "$ranks" -W "$minutes" \
            -R "affinity[core($cores)] rusage[mem=${mb_of_rank}MB]" $options <"$script")
        echo "$answer" | sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
        ;;
    slurm)
        answer=$(sbatch --parsable --output="$logs/%j.log" --ntasks="$ranks" --cpus-per-task="$cores" \
            --mem-per-cpu=$(((mb_of_rank + cores - 1) / cores)) --time="$minutes" $options "$script")
        echo "${answer%%;*}"
        ;;
    esac
}

# A scheduler that does not answer is asked again later. A job that it no longer knows has failed; its retry
# finds whatever flows it stored.
status() {
    case $scheduler in
    pbs)
        case $(qstat -x -f "$1" 2>&1 || true) in
        *"not configured to maintain job history"*)
            # Then an ended job is just gone, and Snakemake judges it by its outputs.
            case $(qstat "$1" 2>&1 || true) in
            *"Unknown Job Id"*) echo success ;;
            *) echo running ;;
            esac
            ;;
        *"job_state = F"*"Exit_status = 0"*) echo success ;;
        *"job_state = F"* | *"Unknown Job Id"*) echo failed ;;
        *) echo running ;;
        esac
        ;;
    lsf)
        case $(bjobs -noheader -o stat "$1" 2>&1 || true) in
        DONE*) echo success ;;
        EXIT* | *"is not found"*) echo failed ;;
        *) echo running ;;
        esac
        ;;
    slurm)
        case $(squeue --noheader --states=all --format=%T --jobs="$1" 2>&1 || true) in
        COMPLETED) echo success ;;
        *FAIL* | CANCELLED | TIMEOUT | OUT_OF_MEMORY | DEADLINE | PREEMPTED | *"Invalid job id"*) echo failed ;;
        *) echo running ;;
        esac
        ;;
    esac
}

case $1 in
submit | status) "$@" ;;
*)
    case $scheduler in
    pbs) qdel "$@" ;;
    lsf) bkill "$@" ;;
    slurm) scancel "$@" ;;
    esac
    ;;
esac
