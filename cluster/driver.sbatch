#!/bin/bash
#SBATCH --job-name=ruindist-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@30
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Usage, with ruindist's environment active: sbatch driver.sbatch STUDY OUTPUT CLUSTER_FILE [OPTION...]
# At its time limit the driver saves and exits; the same submission then resumes.
set -euo pipefail
study=$1 output=$2 cluster=$3
shift 3

# The workers' jobs must not inherit this job's size.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU SLURM_CPUS_PER_TASK
exec ruindist run --output "$output" --cluster "$cluster" "$@" -- "$study"
