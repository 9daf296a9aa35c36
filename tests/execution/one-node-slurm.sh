#!/bin/bash
# Usage, as root in network and process namespaces of its own: one-node-slurm.sh SBATCH_SCRIPT PATHS
# Starts SLURM, submits study.toml with slurm.toml, and cancels the workers' jobs midway.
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

await() { for _ in $(seq 600); do if eval "$1"; then return; fi; sleep 1; done; cat slurm-*.out; false; }
workers() { squeue --noheader --name dask-worker --states R,PD --format %i; }
await 'sinfo --noheader --format %t | grep -q idle'
driver=$(sbatch --parsable "$1" study.toml out slurm.toml --paths "$2")
await '[ -e out/zarr.json ] && [ "$(workers | wc -l)" = 2 ]'
cancelled=$(workers)
scancel $cancelled
ruindist show out | grep partial
await '[ -n "$(workers)" ]'
await '[ -z "$(squeue --noheader --jobs "$driver" --states R,PD,CG)" ]'
scontrol show job "$driver" | grep ExitCode=0:0
await '[ -z "$(workers)" ]'
cat slurm-*.out
