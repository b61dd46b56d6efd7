#!/bin/bash
# Runs one hpcseis job to its end, over as many allocations as that takes.
#
#   sbatch [--nodes=N --ntasks=N --time=T ...] run.sbatch JOB [--set KEY=VALUE]... [--fresh]
#
# `hpcseis submit` writes the part between the two marks from a site profile. By hand, edit it in a copy.

# >>> site
#SBATCH --job-name=hpcseis
#SBATCH --ntasks=2
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --output=slurm-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
hpcseis=(hpcseis)
launcher=(srun --mpi=pmi2)  # pmi2 suits the built-in MPICH; with () hpcseis starts the ranks itself
modules=()
# <<< site

say() { echo "$(date '+%F %T') batch script: $*"; }

# SLURM warns this shell alone (the B: above), and the warning is passed on. SIGTERM, from scancel,
# pre-emption or the time limit itself, reaches the ranks directly, but must not end this shell.
asked='' ranks=''
stop() {
    asked=yes
    say "asked to stop"
    if [[ $ranks ]]; then kill -USR1 "$ranks" 2>/dev/null; fi
}
trap stop USR1 TERM

if (($# == 0)); then
    echo "error: no job file given. Fix: sbatch run.sbatch JOB" >&2
    exit 2
fi
if ((${#modules[@]})); then
    type module &>/dev/null || source /etc/profile
    module load "${modules[@]}" || exit 2
fi

job=() fresh=()
for word in "$@"; do
    if [[ $word != --fresh ]]; then
        job+=("$word")
    elif ((${SLURM_RESTART_COUNT:-0} == 0)); then  # later starts keep the work of the first
        fresh=(--fresh)
    fi
done

share_done() { "${hpcseis[@]}" status "${job[@]}" --json 2>/dev/null | grep -o '"done": *[0-9.e-]*' | head -n 1; }

before=$(share_done)
if ((${#fresh[@]})); then before='"done": 0.0'; fi
say "start $((${SLURM_RESTART_COUNT:-0} + 1)) of job $SLURM_JOB_ID, on ${SLURM_NTASKS:-1} ranks"

code=75
if [[ ! $asked ]]; then
    if ((${#launcher[@]})); then
        "${launcher[@]}" "${hpcseis[@]}" run "${job[@]}" "${fresh[@]}" &
    else
        "${hpcseis[@]}" run "${job[@]}" "${fresh[@]}" -n "${SLURM_NTASKS:-1}" &
    fi
    ranks=$!
    # A signal ends `wait` early. Waiting again gives the exit code, also after the process has gone.
    while kill -0 "$ranks" 2>/dev/null; do wait "$ranks"; done
    wait "$ranks"
    code=$?
    ranks=''
fi

read -r state reason preempted < <(squeue -h -t all -j "$SLURM_JOB_ID" -O State:30,Reason:30,PreemptTime:30)
if [[ $preempted != [0-9]* ]]; then preempted=''; fi

# Ranks that the signal met while they were starting have died of it, and have lost nothing.
if [[ $asked || $preempted ]] && ((code != 0 && code != 2)); then code=75; fi
if ((code != 75)); then
    say "ended with exit code $code"
    exit "$code"
fi

# Pre-emption may come at any moment, so it says nothing of whether the job can make progress.
if [[ ! $preempted ]]; then
    # `scontrol requeue` would also bring back a job that its owner has just cancelled.
    if [[ $state != RUNNING && $reason != TimeLimit ]]; then
        say "stopped, and not requeueing, since the job's state is ${state:-unknown}"
        exit 75
    fi
    after=$(share_done)
    if [[ ! $after || $after == "$before" ]]; then
        say "no progress since the last start, so not requeueing. Fix: ask for more time, or more ranks"
        exit 75
    fi
fi
say "stopped with a checkpoint; requeueing"
scontrol requeue "$SLURM_JOB_ID" || say "either SLURM has requeued the job itself, or it has to be submitted again"
exit 75
