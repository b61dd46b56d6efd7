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
export SLURM_WAIT=20  # seconds after one rank's end at which srun kills the others, which would wait for ever
# <<< site

say() { echo "$(date '+%F %T') batch script: $*"; }

# SLURM warns this shell alone (the B: above), and the warning is passed on. SIGTERM, from scancel,
# pre-emption or the time limit itself, reaches the ranks directly, but must not end this shell.
asked='' terminated='' ranks=''
stop() {
    asked=yes
    say "asked to stop"
    if [[ $ranks ]]; then kill -USR1 "$ranks" 2>/dev/null; fi
}
trap stop USR1
trap 'terminated=yes; stop' TERM

# A busy controller fails some calls, and so does a signal. These try again for about two minutes.
pauses=(1 2 4 8 15 30 60)

# Leaves out the user's variables that change what squeue and scontrol select or print.
plainly() (
    unset "${!SQUEUE_@}" "${!SCONTROL_@}" SLURM_CLUSTERS SLURM_TIME_FORMAT
    exec "$@"
)

# Sets state, preempted and reason. The state stays empty if SLURM never answers.
ask_slurm() {
    for pause in 0 "${pauses[@]}"; do
        sleep "$pause"
        answer=$(plainly squeue -h -a -t all -j "$SLURM_JOB_ID" -O State:30,PreemptTime:30,Reason:30)
        read -r state preempted reason <<<"$answer"
        if [[ $state ]]; then break; fi
    done
    if [[ $state == SIGNALING ]]; then state=RUNNING; fi  # while a signal is on its way to the nodes
    if [[ $preempted != [0-9]* ]]; then preempted=''; fi
}

# Sets share, the part of the job that is safely on disk, and progress, such as "stopped" or "interrupted".
ask_hpcseis() {
    share='' progress=''
    for _ in 1 2; do answer=$("${hpcseis[@]}" status "${job[@]}" --json 2>/dev/null) && break; done
    if [[ $answer =~ \"done\":\ *([0-9.e-]+) ]]; then share=${BASH_REMATCH[1]}; fi
    if [[ $answer =~ \"state\":\ *\"([a-z ]+) ]]; then progress=${BASH_REMATCH[1]}; fi
}

requeue() {
    terminated=''  # from here on it means that SLURM has requeued the job, or its owner has cancelled it
    for pause in 0 "${pauses[@]}"; do
        sleep "$pause"
        if [[ $terminated ]]; then return 1; fi
        answer=$(plainly scontrol requeue "$SLURM_JOB_ID" 2>&1) && return
        say "scontrol requeue: ${answer:-no answer}"
        case $answer in *pending* | *disabled* | *complet* | *"Invalid job"*) return 1 ;; esac
    done
    return 1
}

# Passes the launcher's messages on, and names the first rank that died. srun kills the others itself.
name_the_dead() {
    trap '' USR1 TERM
    local line dead='' death='^srun: error: ([^ ]+): tasks? ([0-9,-]+): (.*)'
    while IFS= read -r line || [[ $line ]]; do
        printf '%s\n' "$line"
        if [[ ! $dead && $line =~ $death && ${BASH_REMATCH[3]} != Exited* ]]; then
            dead=${BASH_REMATCH[2]}
            say "rank $dead died on ${BASH_REMATCH[1]}: ${BASH_REMATCH[3]}"
        fi
    done
}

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

ask_hpcseis
before=$share
if ((${#fresh[@]})); then before=0.0; fi
say "start $((${SLURM_RESTART_COUNT:-0} + 1)) of job $SLURM_JOB_ID, on ${SLURM_NTASKS:-1} ranks"

code=75
if [[ ! $asked ]]; then
    if ((${#launcher[@]})); then
        command=("${launcher[@]}" "${hpcseis[@]}" run "${job[@]}" "${fresh[@]}")
    else
        command=("${hpcseis[@]}" run "${job[@]}" "${fresh[@]}" -n "${SLURM_NTASKS:-1}")
    fi
    exec {messages}> >(name_the_dead >&2)
    "${command[@]}" 2>&"$messages" {messages}>&- &
    ranks=$!
    exec {messages}>&-
    # A signal ends `wait` early. Waiting again gives the exit code, also after the process has gone.
    while kill -0 "$ranks" 2>/dev/null; do wait "$ranks"; done
    wait "$ranks"
    code=$?
    ranks=''
fi

finish() {
    say "ended with exit code $code"
    exit "$code"
}
if ((code == 0 || code == 2)); then finish; fi
ask_hpcseis
ask_slurm

# Ranks that the signal met while they were starting have died of it, and have lost nothing.
if [[ $asked || $preempted ]]; then code=75; fi
if ((code == 75)); then
    ending="stopped with a checkpoint" fix="ask for more time, or more ranks"
elif ((code > 128)) || [[ $progress == running || $progress == interrupted ]]; then
    # The exit code alone cannot tell, since srun gives 1 for a rank that ran out of memory. But a run that
    # fails by itself records that it has failed.
    ending="the run was cut short"
    fix="see above why. If a rank ran out of memory, lower run.memory_mb or ask SLURM for more"
else
    finish
fi

# Pre-emption may come at any moment, so it says nothing of whether the job can make progress.
if [[ ! $preempted ]]; then
    # `scontrol requeue` would also bring back a job that its owner has just cancelled, which sends SIGTERM.
    if [[ ${state:-$terminated} && $state != RUNNING && $reason != TimeLimit ]]; then
        say "$ending; not requeueing, since the job's state is ${state:-unknown}"
        exit "$code"
    fi
    if [[ ! $share || $share == "$before" ]]; then
        say "$ending, and no progress since the last start, so not requeueing. Fix: $fix"
        exit "$code"
    fi
fi
say "$ending; requeueing"
requeue || say "either SLURM has requeued the job itself, or it has to be submitted again"
exit "$code"
