#!/usr/bin/env bash
# Runs a sweep on a Ray cluster inside one Slurm allocation. Before the time limit it saves and requeues itself.
# With asmr's environment active, and DIR on storage that all nodes share:
#
#   sbatch --nodes=4 --cpus-per-task=32 cluster/slurm.sbatch tune_configs/paper.yaml DIR [--set KEY=VALUE]...
#
#SBATCH --job-name=asmr
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@900
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
config=${1:?usage: sbatch slurm.sbatch CONFIG.yaml DIR}
folder=${2:?usage: sbatch slurm.sbatch CONFIG.yaml DIR}
shift 2
asmr sweep "$config" --dry-run "$@" | tail -n 1

driver="" out_of_time=""
trap 'out_of_time=yes; [ -z "$driver" ] || kill -TERM "$driver"' USR1

# The token lives in a private file, so that it reaches no log and no command line.
mkdir -p "$folder"
RAY_AUTH_TOKEN_PATH=$(mktemp "$(realpath "$folder")/.token-XXXXXX")
trap 'rm -f "$RAY_AUTH_TOKEN_PATH"' EXIT
python -c 'import secrets; print(secrets.token_hex(32), end="")' > "$RAY_AUTH_TOKEN_PATH"
export RAY_AUTH_TOKEN_PATH RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 OPENBLAS_NUM_THREADS=1
export RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9

# Slurm runs this script on the first node, which becomes the head. Ray would count all of a node's cores and GPUs.
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head_ip=${ASMR_HEAD_IP:-$(getent ahostsv4 "${nodes[0]}" | awk 'NR == 1 {print $1}')}
port=$((20000 + SLURM_JOB_ID % 10000))
start_ray() {
    local node=$1
    shift
    srun --overlap --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$node" \
        ray start --block --disable-usage-stats --num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" \
        --object-store-memory=1000000000 "$@" &
}
start_ray "${nodes[0]}" --head --node-ip-address="$head_ip" --port="$port" --include-dashboard=false \
    --temp-dir="/tmp/ray-$SLURM_JOB_ID"
export RAY_ADDRESS=$head_ip:$port
for node in "${nodes[@]:1}"; do
    start_ray "$node" --address="$RAY_ADDRESS"
done
timeout 600 python - "${#nodes[@]}" <<'PYTHON'
import sys, time, ray
while not ray.is_initialized() or sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[1]):
    time.sleep(2)
    try:
        ray.init(ignore_reinit_error=True, logging_level="ERROR")
    except ConnectionError:
        pass
PYTHON

status=130
if [ -z "$out_of_time" ]; then
    asmr sweep "$config" -o "$folder" --resume "$@" &
    driver=$!
    # The signal interrupts `wait`, so wait again while the trials save.
    while status=0; wait "$driver" || status=$?; kill -0 "$driver" 2>/dev/null; do :; done
fi
if [ -n "$out_of_time" ] && [ "$status" -ne 0 ]; then
    echo "out of time: requeueing"
    rm -f "$RAY_AUTH_TOKEN_PATH"
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
