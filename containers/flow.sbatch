#!/usr/bin/env bash
# A flow that checkpoints five minutes before the time limit, requeues itself, and resumes.
#   sbatch containers/flow.sbatch DIR INPUT --t-end T [other options of `tvflow flow`]
# For a container, export TVFLOW="apptainer run tvflow.sif" first.
#SBATCH --job-name=tvflow
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
folder=$1
shift
export OMP_NUM_THREADS=1

# Slurm sends the signal to the ranks, not to this script.
if [ -e "$folder/checkpoint.h5" ]; then
    srun ${TVFLOW:-tvflow} resume "$folder"
else
    srun ${TVFLOW:-tvflow} flow "$@" -o "$folder"
fi
status=$?

# tvflow exits with 128 + the signal's number once its checkpoint is safe.
if [ "$status" = $((128 + $(kill -l USR1))) ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
