#!/usr/bin/env bash
# Reproduces checkpoints/fairbanks to within the scatter of training, in about 80 minutes on one
# core. Run it again to resume.
set -euo pipefail
cd "$(dirname "$0")/.."
OMP_NUM_THREADS=1 gprnet train fairbanks --preset trace --out runs/fairbanks \
  --steps 14000 --batch-size 256 --scans 200000 --learning-rate 0.004 --seed 1
mkdir -p checkpoints/fairbanks
cp runs/fairbanks/card.json runs/fairbanks/weights.safetensors checkpoints/fairbanks/
