#!/usr/bin/env bash
# The report's networks under the report's own conditions, in under a minute. Writes runs/sullivan.
set -euo pipefail
cd "$(dirname "$0")/.."
gprnet train sullivan --preset classic --optimizer scg --hidden 30 --out runs/sullivan \
  --steps 24 --batch-size 2048 --scans 3300
