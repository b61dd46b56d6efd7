#!/usr/bin/env bash
# Start a real one-node SLURM cluster, run a command in it (by default a shell), and stop it again.
#
#   sudo apt-get install slurm-wlm munge iproute2
#   sudo slurm/local-cluster.sh [COMMAND...]
#
# The cluster has its own network, with nothing but loopback, and its own processes, so it meets no other
# SLURM and nothing of it outlives this script. It claims 4 cores. Jobs in the partition `urgent` pre-empt
# those in `main`, which SLURM then requeues, and those in `spare`, which it cancels after a grace time.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

# Inside, this script is process 1, and the kernel ends all the others when it ends.
if (($$ != 1)) || [[ ${1:-} != --inside ]]; then
    for program in slurmctld slurmd sbatch munged ip unshare; do
        command -v $program >/dev/null || { echo "error: $program is not installed" >&2; exit 2; }
    done
    ((EUID == 0)) || { echo "error: the cluster needs root" >&2; exit 2; }
    exec unshare --net --uts --pid --mount-proc --fork --kill-child "$BASH" "$0" --inside "$@"
fi
shift

home=$(mktemp -d /tmp/hpcseis-slurm.XXXXXX)  # short, for the sockets in it
trap 'rm -rf "$home"' EXIT
chmod 755 "$home"
mkdir "$home/state" "$home/spool"
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, getaddrinfo finds no IPv4 network

export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$home/munge.socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
KillWait=60
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES PriorityTier=1
PartitionName=spare Nodes=localhost PriorityTier=1 PreemptMode=CANCEL GraceTime=120
PartitionName=urgent Nodes=localhost PriorityTier=2 PreemptMode=OFF
CONF

(umask 077 && head -c 128 /dev/urandom >"$home/munge.key")
munged --force --socket="$home/munge.socket" --key-file="$home/munge.key" --pid-file="$home/munge.pid" \
    --log-file="$home/munge.log" --seed-file="$home/munge.seed"
slurmctld
slurmd -N localhost

for _ in {1..300}; do
    if [[ $(sinfo -h -p main -o %t 2>/dev/null) == idle ]]; then
        "${@:-$BASH}"
        exit
    fi
    sleep 0.2
done
echo "error: the cluster did not come up" >&2
tail -n 20 "$home"/*.log >&2
exit 1
