"""The few models that some kind of answer does not suit."""

from cpc.data.answers.stages import has_worst
from cpc.data.dataset import Dataset
from cpc.errors import SpecError
from cpc.spec.schema import Spec


def refuse_unsuited_models(spec: Spec, dataset: Dataset) -> None:
    """Refuse a model under which a task's stages, or shares of a task, are not separate choices."""
    name, is_staged = dataset.name, dataset.stages is not None
    if spec.rule.probit and (is_staged or spec.datasets[name].task_weight):
        raise SpecError(
            ("choice",),
            f"the probit draws its errors once an occasion, so it cannot fit several answers to one task of '{name}'. "
            "Use the logit, with `random` tastes or nests.",
        )
    if spec.rule.promotion and has_worst(dataset.stages):
        raise SpecError(
            ("choice",),
            f"the promotion rule says what draws people to a product, not which they find worst in '{name}'. "
            "Use the logit, or fit only the best.",
        )
    if is_staged and spec.has_experience(name):
        raise SpecError(
            ("experience",),
            f"follows one purchase after another, but each task of '{name}' has several answers. "
            "List the other datasets under `experience.datasets`.",
        )
