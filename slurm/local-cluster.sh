#!/usr/bin/env bash
# Start a real SLURM cluster of one or two nodes, run a command in it (by default a shell), and stop it again.
#
#   sudo apt-get install slurm-wlm munge iproute2
#   sudo slurm/local-cluster.sh [--nodes=2] [COMMAND...]
#
# The cluster has its own network and its own processes, so it meets no other SLURM and nothing of it outlives
# this script. Each node has its own name, address and /dev/shm, and claims 4 cores. The command runs on node1.
# Jobs in the partition `urgent` pre-empt those in `main`, which SLURM then requeues, and those in `spare`,
# which it cancels after a grace time.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

fail() { echo "error: $1" >&2; exit 2; }

# Inside, this script is process 1, and the kernel ends all the others when it ends.
if (($$ != 1)) || [[ ${1:-} != --inside ]]; then
    for program in slurmctld slurmd sbatch munged ip unshare nsenter; do
        command -v $program >/dev/null || fail "$program is not installed"
    done
    ((EUID == 0)) || fail "the cluster needs root"
    exec unshare --net --uts --pid --mount-proc --fork --kill-child "$BASH" "$0" --inside "$@"
fi
shift
nodes=1
if [[ ${1:-} == --nodes* ]]; then
    [[ $1 == --nodes=[12] ]] || fail "give --nodes=1 or --nodes=2"
    nodes=${1#*=}
    shift
fi

home=$(mktemp -d /tmp/hpcseis-slurm.XXXXXX)  # short, for the sockets in it
trap 'umount --quiet /etc/hosts "$home"/{net2,sys} || true; rm -rf "$home"' EXIT
chmod 755 "$home"
mkdir "$home/state" "$home/sys"

# Makes the namespaces in which it is called into node number $1, on its end of the link.
become_node() {
    hostname "node$1"
    mount -t tmpfs -o mode=1777 shm /dev/shm  # MPICH names its memory after the job, and every first job is 1
    mount -t sysfs sysfs "$home/sys"  # MPI looks in /sys for the node's links
    for part in class/net devices/virtual/net; do mount --bind "$home/sys/$part" "/sys/$part"; done
    umount "$home/sys"
    ip link set lo up
    ip address add "192.0.2.$1/24" dev "link$1"
    ip link set "link$1" up
}
printf '127.0.0.1 localhost\n192.0.2.1 node1\n192.0.2.2 node2\n' >"$home/hosts"
mount --bind "$home/hosts" /etc/hosts
ip link add link1 type veth peer name link2
become_node 1
touch "$home/net2"
unshare --net="$home/net2" true
ip link set link2 netns "$home/net2"
if ((nodes == 2)); then
    export UCX_TLS=tcp,self  # the nodes share a kernel, so UCX would take them for one and try shared memory
fi

export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=node1
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$home/munge.socket,cred_expire=5
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool-%n
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/%n.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/%n.log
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
NodeName=node[1-$nodes] CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES PriorityTier=1
PartitionName=spare Nodes=ALL PriorityTier=1 PreemptMode=CANCEL GraceTime=120
PartitionName=urgent Nodes=ALL PriorityTier=2 PreemptMode=OFF
CONF

(umask 077 && head -c 128 /dev/urandom >"$home/munge.key")
munged --force --socket="$home/munge.socket" --key-file="$home/munge.key" --pid-file="$home/munge.pid" \
    --log-file="$home/munge.log" --seed-file="$home/munge.seed"
second="$(declare -p home; declare -f become_node); become_node 2; (($nodes < 2)) || slurmd -N node2"
nsenter --net="$home/net2" unshare --uts --mount "$BASH" -ec "$second"
slurmctld
slurmd -N node1

for _ in {1..300}; do
    if [[ $(sinfo -h -p main -o '%t %D' 2>/dev/null) == "idle $nodes" ]]; then
        "${@:-$BASH}"
        exit
    fi
    sleep 0.2
done
echo "error: the cluster did not come up" >&2
tail -n 20 "$home"/*.log >&2
exit 1
