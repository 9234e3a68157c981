"""Which network a request to train means."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gprnet.errors import GprnetError, suggestion
from gprnet.models.loading import Model, load_model
from gprnet.models.section import GENERAL, SectionCard, SectionModel
from gprnet.models.trace import Card
from gprnet.processing.grid import Survey
from gprnet.site import Site
from gprnet.support.config import validate
from gprnet.support.files import shipped
from gprnet.training.recipe import Recipe, section_recipe
from gprnet.training.section.run import train_sections
from gprnet.training.trace.run import train_traces

PRESETS = ("default", "trace", "classic")


def plan_training(
    site: Site,
    survey: Survey,
    preset: str,
    from_scratch: bool,
    plan: dict[str, Any],
    design: dict[str, Any],
) -> Callable[..., Model | None]:
    """The run, to be called with its `folder`. Entries of `plan` and `design` may be None.

    The default is the section network. Only the one-trace networks have a compositor and an
    adaptive transform, or suit a full-batch optimizer, so asking for any of these chooses them.
    """
    if preset not in PRESETS:
        raise GprnetError(f"there is no preset '{preset}'; {suggestion(preset, PRESETS)}")
    design = {key: value for key, value in design.items() if value is not None}
    if preset != "default" or design or len(survey.bands) > 1 or plan.get("optimizer") == "scg":
        # Cards of format 1 call the trace preset "default".
        design["preset"] = "classic" if preset == "classic" else "default"
        card = validate(Card, {"site": site, "survey": survey, "architecture": design})
        return partial(train_traces, card, validate(Recipe, plan))
    recipe = section_recipe(plan, from_scratch)
    start = None if from_scratch else load_model(shipped("checkpoints") / GENERAL)
    assert start is None or isinstance(start, SectionModel)
    return partial(train_sections, SectionCard(site=site, survey=survey), recipe, start=start)
