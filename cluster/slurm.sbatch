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
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# USR1 comes from the timer below, and TERM from scancel. Either one tells the sweep's driver to save and end.
driver="" out_of_time="" cancelled=""
trap 'out_of_time=yes; [ -z "$driver" ] || kill -TERM "$driver" 2>/dev/null || true' USR1
trap 'cancelled=yes; [ -z "$driver" ] || kill -TERM "$driver" 2>/dev/null || true' TERM
config=${1:?usage: sbatch slurm.sbatch CONFIG.yaml DIR}
folder=${2:?usage: sbatch slurm.sbatch CONFIG.yaml DIR}
shift 2

# Start a timer that sends USR1 when a quarter of the job's time is left, or 15 minutes if that is less.
# squeue gives the time left as [[D-]H:]M:S, which awk converts to seconds.
left=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%L |
    awk -F '[-:]' 'NR == 1 && /^ *[0-9]/ {split("1 60 3600 86400", unit, " "); for (i = 1; i <= NF; i++) s += $i * unit[NF - i + 1]; print s}')
if [ -n "$left" ]; then
    (
        end=$((SECONDS + left - (left < 3600 ? left / 4 : 900)))
        while [ "$SECONDS" -lt "$end" ] && kill -0 $$ 2>/dev/null; do sleep 1; done
        kill -USR1 $$ 2>/dev/null
    ) &
fi

# Check the sweep file before starting a cluster for it.
asmr sweep "$config" --dry-run "$@" | tail -n 1

# Make the token that Ray's nodes authenticate with. It is in a private file, so no log or command line shows it.
mkdir -p "$folder"
RAY_AUTH_TOKEN_PATH=$(mktemp "$(realpath "$folder")/.token-XXXXXX")
head_home=$(mktemp -d)
trap 'rm -rf "$RAY_AUTH_TOKEN_PATH" "$head_home"' EXIT
python -c 'import secrets; print(secrets.token_hex(32), end="")' > "$RAY_AUTH_TOKEN_PATH"
export RAY_AUTH_TOKEN_PATH RAY_AUTH_MODE=token OPENBLAS_NUM_THREADS=1

# With usage statistics off, a head still reports that they are off, unless it has no address for that. And it asks cloud
# metadata addresses where it is running, unless its home has this file. So it gets a home of its own, and the variables
# lead its workers to what they need from the real one.
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=none
echo '{}' > "$head_home/ray_bootstrap_config.yaml"
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache} PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local}

# Start Ray on each node. Slurm runs this script on the first, which becomes the head. Ray is told the job's cores and
# GPUs, since it would otherwise count all of a node's.
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head_ip=${ASMR_HEAD_IP:-$(getent ahostsv4 "${nodes[0]}" | awk 'NR == 1 {print $1}')}
port=$((20000 + SLURM_JOB_ID % 10000))
steps=()
start_ray() {
    local node=$1 home=$2
    shift 2
    srun --overlap --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$node" env HOME="$home" \
        ray start --block --disable-usage-stats --num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" \
        --object-store-memory=1000000000 "$@" &
    steps+=($!)
}
start_ray "${nodes[0]}" "$head_home" --head --node-ip-address="$head_ip" --port="$port" --include-dashboard=false \
    --temp-dir="/tmp/ray-$SLURM_JOB_ID"
export RAY_ADDRESS=$head_ip:$port
for node in "${nodes[@]:1}"; do
    start_ray "$node" "$HOME" --address="$RAY_ADDRESS"
done

# Wait until all nodes have joined, and give up at once if Ray ends on one of them.
timeout 600 python - "${#nodes[@]}" <<'PYTHON' &
import sys, time, ray
while not ray.is_initialized() or sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[1]):
    time.sleep(2)
    try:
        ray.init(ignore_reinit_error=True, logging_level="ERROR")
    except ConnectionError:
        pass
PYTHON
waiting=$!
while kill -0 "$waiting" 2>/dev/null && [ -z "$out_of_time$cancelled" ]; do
    for index in "${!steps[@]}"; do
        if ! kill -0 "${steps[index]}" 2>/dev/null; then
            echo "Ray failed to start on ${nodes[index]}; see above" >&2
            kill "$waiting"
            exit 1
        fi
    done
    sleep 1 || true
done

# Print a checkpoint or reference solution that this job has written, if there is one. The token's file dates its start.
work_done() {
    find "$folder" "${ASMR_CACHE:-$XDG_CACHE_HOME/asmr}" -newer "$RAY_AUTH_TOKEN_PATH" \
        \( -name asmr_checkpoint.json -o -name '*.npz' \) -print -quit 2>/dev/null || true
}

# Run the sweep. 130 is the status of one that was stopped.
status=130
if [ -z "$out_of_time$cancelled" ]; then
    wait "$waiting" || { echo "the nodes did not all join Ray within ten minutes" >&2; exit 1; }
    asmr sweep "$config" -o "$folder" --resume "$@" &
    driver=$!
    # A signal interrupts `wait`, so wait again while the trials save.
    while status=0; wait "$driver" || status=$?; kill -0 "$driver" 2>/dev/null; do :; done
fi

# Requeue a job that ran out of time, unless the next one would get no further.
if [ -n "$out_of_time" ] && [ -z "$cancelled" ] && [ "$status" -ne 0 ]; then
    if [ -z "$(work_done)" ]; then
        echo "out of time before anything was saved, so requeueing would not help; raise --time" >&2
        exit 1
    fi
    echo "out of time: requeueing"
    rm -f "$RAY_AUTH_TOKEN_PATH"
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
