#!/bin/bash
# Usage, as root in network and process namespaces of its own: one-node-slurm.sh COMMANDS
# Starts SLURM, and then runs the shell commands, which may use the functions below.
set -euxo pipefail
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # SLURM cannot resolve 127.0.0.1 without a second address
here=$PWD node=$(hostname -s)
export SLURM_CONF=$here/slurm.conf
cat > slurm.conf <<END
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$here/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$here/state
SlurmdSpoolDir=$here/spool
SlurmctldPidFile=$here/slurmctld.pid
SlurmdPidFile=$here/slurmd.pid
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES State=UP
END
mkdir state spool
(umask 077 && head -c 1024 /dev/urandom > munge.key)
munged --force --key-file=munge.key --socket="$here/munge.socket" --pid-file=munge.pid \
  --log-file=munge.log --seed-file=munge.seed
slurmctld -D > slurmctld.log 2>&1 &
slurmd -D > slurmd.log 2>&1 &

await() { for _ in $(seq 600); do if eval "$1"; then return; fi; sleep 0.3; done; false; }
workers() { squeue --noheader --name dask-worker --states "${1:-R,PD}" --format %i; }
trap 'tail -n 30 slurm-*.out said ruindist-logs/* || true' EXIT
await 'sinfo --noheader --format %t | grep -q idle'
eval "$1"
