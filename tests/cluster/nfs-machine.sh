#!/usr/bin/env bash
# Boot a virtual machine with an NFS server and two clients, and run a command on the first of them.
#
#   sudo apt-get install user-mode-linux nfs-kernel-server kmod iproute2
#   sudo tests/cluster/nfs-machine.sh COMMAND...
#
# The machine is User-Mode Linux: a kernel that runs as a process, so the host needs neither NFS nor
# virtualisation. It has one core and no link to the outside, and its files are the host's, but for /run and /dev.
# Each client, node1 and node2, has its own name, address, /dev/shm and NFS caches. Both mount one export, which
# begins empty, with default options: as /run/nfs4 (version 4.2) and as /run/nfs3.
# `/run/on NODE 'SHELL COMMAND'` stands in for ssh.
set -euo pipefail
export PATH=$PATH:/usr/sbin:/sbin

MEMORY=3G
LIMIT=2000  # seconds

# Outside all namespaces. The command's output and its exit code come back through the folder $home.
launch() {
    for program in linux.uml rpc.nfsd mount.nfs modprobe ip unshare nsenter; do
        command -v $program >/dev/null || { echo "error: $program is not installed" >&2; exit 2; }
    done
    home=$(mktemp -d /tmp/hpcseis-nfs.XXXXXX)
    trap 'rm -rf "$home"' EXIT
    { export -p; echo "cd ${PWD@Q} && exec ${*@Q}"; } >"$home/command"
    printf '#!/bin/bash\nhome=%q\nset -euo pipefail\n%s\n"${@:-boot}"\n' "$home" "$(declare -f)" >"$home/init"
    chmod +x "$home/init"
    # The kernel keeps its memory in a file in TMPDIR. Its processes all end with their PID namespace.
    timeout --foreground --kill-after=1 $LIMIT unshare --pid --mount-proc --net --fork --kill-child \
        "$home/init" start_kernel $MEMORY </dev/null 2>&1 | cat >"$home/console" || true
    [[ ! -e $home/output ]] || cat "$home/output"
    [[ ! -s $home/code ]] || exit "$(<"$home/code")"
    tail -n 40 "$home/console" >&2
    echo "error: the machine ended before the command did, after $SECONDS s" >&2
    exit 1
}

start_kernel() {
    mkdir "$home/memory"
    mount -t tmpfs -o "size=$1" memory "$home/memory"
    TMPDIR=$home/memory setsid --wait linux.uml "mem=$1" rootfstype=hostfs rw quiet "init=$home/init" \
        "uml_dir=$home/memory" con=null con0=null,fd:1
}

# The machine's process 1, which is also the server.
boot() {
    export PATH=/usr/sbin:/usr/bin:/sbin:/bin
    trap 'sync; echo o >/proc/sysrq-trigger; sleep 10' EXIT
    mount -t proc proc /proc
    mount -t tmpfs run /run
    ln -s /proc/self/fd /dev/fd
    mkdir /dev/shm /run/{lib,export,nfs3,nfs4}
    ln -s /usr/lib/uml/modules /run/lib
    modprobe --dirname /run --all bridge veth nfsd nfsv3 nfsv4
    printf '127.0.0.1 localhost\n192.0.2.1 node1\n192.0.2.2 node2\n192.0.2.3 server\n' >/run/hosts
    mount --bind /run/hosts /etc/hosts
    cat >/run/on <<'END'
#!/bin/sh
node=/proc/1/root/run/$1
shift
exec nsenter --net="$node/net" --uts="$node/uts" --mount="$node/mount" /bin/sh -c "$*"
END
    chmod +x /run/on

    ip link add name eth0 type bridge
    become server 3
    mount -t tmpfs export /run/export
    mount -t nfsd nfsd /proc/fs/nfsd
    exportfs -i -o rw,sync,no_root_squash,no_subtree_check,fsid=0 192.0.2.0/24:/run/export
    rpc.mountd
    rpc.nfsd --grace-time 10  # in which it grants no locks; the least that it takes

    for number in 1 2; do
        node=/run/node$number
        mkdir $node
        touch $node/{net,uts,mount}
        unshare --net=$node/net --uts=$node/uts --mount=$node/mount true
        ip link add port$number up master eth0 type veth peer name eth0 netns $node/net
        /run/on node$number "$home/init" become_client $number
    done

    code=0
    /run/on node1 env -i bash "$home/command" </dev/null &>"$home/output" || code=$?
    echo $code >"$home/code"
}

# Takes the name $1 and the address that ends in $2, and starts the daemons that version 3 needs for its locks.
become() {
    hostname "$1"
    ip address add "192.0.2.$2/24" dev eth0
    for device in lo eth0; do ip link set dev $device up; done
    mount -t sysfs sysfs /sys
    for folder in /dev/shm /var/lib/nfs; do mount -t tmpfs own $folder; done
    mkdir /var/lib/nfs/{sm,sm.bak,v4recovery}
    touch /var/lib/nfs/{etab,rmtab}
    unshare --mount sh -ec 'mount -t tmpfs own /run; mkdir /run/rpcbind; rpcbind; rpc.statd --no-notify'
}

become_client() {
    become "node$1" "$1"
    mount -t nfs -o vers=4.2 server:/ /run/nfs4
    mount -t nfs -o vers=3 server:/run/export /run/nfs3
}

launch "$@"
