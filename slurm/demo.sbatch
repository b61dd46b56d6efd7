#!/bin/bash
# Checks an installation on a compute node: runs the demo there, into the folder DIR.
#
#   sbatch [--partition=P --account=A] demo.sbatch [DIR]

#SBATCH --job-name=hpcseis-demo
#SBATCH --nodes=1
#SBATCH --ntasks=2
#SBATCH --time=00:15:00
#SBATCH --output=slurm-%j.log

exec hpcseis demo "${1:-demo}" -n "$SLURM_NTASKS"
