#!/usr/bin/env bash
# Strong and weak scaling on 1, 2, 4, … ranks. From the top of the checkout, after `make .venv/.has-pictures`:
#   sbatch benchmarks/scaling.sbatch            (add --ntasks=N for more ranks)
# Without Slurm:  MAX_RANKS=8 bash benchmarks/scaling.sbatch
#SBATCH --job-name=tvflow-scaling
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=01:00:00
set -euo pipefail
export PATH="$PWD/.venv/bin:$PATH" OMP_NUM_THREADS=1
launch=$([ -n "${SLURM_JOB_ID:-}" ] && echo srun || echo mpirun)

for ((ranks = 1; ranks <= ${MAX_RANKS:-${SLURM_NTASKS:-2}}; ranks *= 2)); do
    $launch -n $ranks python -m benchmarks.scaling --side "${STRONG_SIDE:-2048}" | tee -a strong-scaling.jsonl
    $launch -n $ranks python -m benchmarks.scaling --side "${WEAK_SIDE:-512}" --weak | tee -a weak-scaling.jsonl
done
