"""Sets up the processes of a distributed training run: local, torchrun or Slurm."""

import os
from datetime import timedelta
from typing import Any

from lightning.pytorch.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.strategies import DDPStrategy

from gprnet.errors import GprnetError
from gprnet.support.threads import core_count
from gprnet.training.recipe import Recipe

# The timeout for peers, which a cluster may start at different times.
PEER_SECONDS = 300
MAX_PROCESSES_PER_CORE = 2


def launch_options(recipe: Recipe, accelerator: str) -> dict[str, Any]:
    """Return Lightning's `strategy` and `plugins` for a local, torchrun or Slurm launch.

    Only the recipe sets the number of processes.
    """
    limit = MAX_PROCESSES_PER_CORE * core_count()
    if accelerator == "cpu" and recipe.devices > limit:
        raise GprnetError(f"--devices {recipe.devices} is above this machine's limit of {limit}")
    plugins: list[Any] = [LightningEnvironment()]
    # Lightning's own check mistakes a batch job for srun, and waits for tasks that never start.
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "1")
    # Under `srun torchrun` both sets of variables exist, and torchrun starts the processes.
    if TorchElasticEnvironment.detect():
        plugins = [TorchElasticEnvironment()]
    elif tasks != "1":
        if tasks != str(recipe.processes):
            raise GprnetError(
                f"srun started {tasks} tasks, but --devices times --num-nodes is "
                f"{recipe.processes}; make them equal"
            )
        # Lightning requires this variable, although plain --ntasks works as well.
        os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(recipe.devices))
        plugins = [SLURMEnvironment(auto_requeue=False)]
    elif recipe.num_nodes > 1 and not {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= {*os.environ}:
        raise GprnetError(
            f"--num-nodes {recipe.num_nodes} cannot find the other nodes: start it with srun or "
            "torchrun, or set MASTER_ADDR, MASTER_PORT and NODE_RANK on each node"
        )
    if recipe.processes == 1:
        return {"strategy": "auto", "plugins": plugins}
    # Parameters can go unused, as the pulse is frozen early on.
    strategy = DDPStrategy(find_unused_parameters=True, timeout=timedelta(seconds=PEER_SECONDS))
    return {"strategy": strategy, "plugins": plugins}
