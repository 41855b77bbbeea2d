"""What an extension is refused for, before any sampling."""

from collections.abc import Collection, Mapping

import numpy as np

from sbt_bayes.conditioning.model.in_pymc.pymc_model import ModelStock
from sbt_bayes.conditioning.model.priors import RANGES
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.results.status import QUANTITIES
from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.core.errors import InputError
from sbt_bayes.inference import graph
from sbt_bayes.inference.compiled import CompiledModel

_OURS = (
    "m4",
    "harvest_penalty",
    "recruitment_prior",
    "zero_sum",
    "chain",
    "draw",
    "case",
    "variant",
)
_NEVER_NEGATIVE = (
    futures.MORTALITY,
    futures.RECRUITMENT,
    futures.SELECTIVITY,
    futures.CATCHABILITY,
)


def refusal(name: str, problem_and_remedy: str) -> InputError:
    """The error for an extension."""
    return InputError(f"Extension '{name}': {problem_and_remedy}")


def check_names(extension: str, stock: ModelStock, new: Collection[str]) -> None:
    """Refuse a name that the model has a use for, and a free parameter that NUTS cannot move."""
    problem, model = stock.problem, stock.model
    for name in sorted(set(new) - {*stock.own_priors, *stock.replaced}):
        remedy = ""
        if name in problem.observed:
            remedy = f"To replace that likelihood, first call stock.replace('{name}')."
        elif name in (*problem.priors, *problem.fixed, *problem.array_dims):
            remedy = f"To change its prior, call stock.set_prior('{name}', ...)."
        if remedy or name in (*QUANTITIES, *_OURS, *model.coords):
            raise refusal(
                extension, f"the name '{name}' is taken. Choose another. {remedy}".strip()
            )
        if "/" in name or not name.strip():
            raise refusal(
                extension, f"'{name}' cannot be stored as a name. Choose one with no '/'."
            )
    for rv in (rv for rv in model.free_RVs if rv.name in new):
        if rv.name.endswith("_unobserved"):
            name = rv.name.removesuffix("_unobserved")
            raise refusal(extension, f"the data of '{name}' have blanks. Leave those rows out.")
        if not rv.dtype.startswith("float"):
            raise refusal(
                extension,
                f"'{rv.name}' is a discrete free parameter, which NUTS cannot sample. Give it "
                "observed data, sum over its values (pm.Mixture), or fit each value in turn.",
            )


def check_start(
    stock: ModelStock, authors: Mapping[str, str], compiled: CompiledModel, start: Floats
) -> dict[str, tuple[int, ...]]:
    """Run each added variable at the start, by PyTensor's own checks. Returns their shapes."""
    model, layout = stock.model, compiled.layout
    free = {v.name: v for v in model.value_vars} | {
        rv.name: model.rvs_to_values[rv] for rv in model.free_RVs
    }
    point = {
        free[v.name]: start[at : at + v.size].reshape(v.shape)
        for v, at in zip(layout.variables, layout.offsets, strict=False)
    }

    def value(name: str, tensor: Tensor) -> np.ndarray:
        try:
            return graph.evaluate(tensor, point)
        except Exception as error:
            why = str(error).splitlines()[0].rstrip(".")
            raise refusal(
                authors[name], f"'{name}' cannot be computed: {why}. Check that its shapes agree."
            ) from None

    shapes = {v.name: v.shape for v in layout.variables}
    for name in (name for name in model.named_vars if name in authors):
        variable = model[name]
        if variable in model.observed_RVs:
            shapes[name] = value(name, model.rvs_to_values[variable]).shape
        elif variable not in model.potentials:
            computed = value(name, model.replace_rvs_by_values([variable])[0])
            shapes[name] = computed.shape
            _check_value(authors[name], name, computed, name in stock.own_priors)
        labels = [model.coords.get(dim) for dim in model.named_vars_to_dims.get(name, ())]
        wanted = [None if each is None else len(each) for each in labels]
        if any(
            n not in (None, length) for n, length in zip(wanted, shapes.get(name, ()), strict=False)
        ):
            shape = f"has the shape {shapes[name]}, and its dims have {tuple(wanted)}"
            raise refusal(authors[name], f"'{name}' {shape}. Make them agree.")
        if variable in (*model.basic_RVs, *model.potentials):
            density = value(name, model.logp(variable, sum=False)[0])
            if variable in model.observed_RVs and density.size > np.prod(shapes[name]):
                shape = (
                    f"data of the shape {shapes[name]} and a prediction that makes {density.shape}"
                )
                raise refusal(
                    authors[name], f"'{name}' has {shape}. Give one for each observation."
                )
            if not np.isfinite(density).all():
                raise refusal(
                    authors[name],
                    f"the log density of '{name}' is not finite at the start, in "
                    f"{np.sum(~np.isfinite(density))} of {density.size} places. Check that its "
                    "data can come from its distribution, and that SDs and rates are above 0.",
                )
    total, gradient = compiled.density(compiled=False)(start)
    if not np.isfinite(total + gradient.sum()):
        raise refusal(
            ", ".join(sorted(set(authors.values()))),
            "the log density or its gradient is not finite at the start. Look for a root or a "
            "logarithm of 0, and for priors whose centres the stock cannot have.",
        )
    return shapes


def check_draws(extensions: str, own_priors: Collection[str], values: Mapping[str, Floats]) -> None:
    """An expression's range is not known beforehand, so its draws are checked."""
    for name in (x for x in values if x in own_priors or x.startswith(futures.PREFIX)):
        _check_value(extensions, name, values[name], True)


def _check_value(extension: str, name: str, value: np.ndarray, is_ours: bool) -> None:
    lower, upper = RANGES.get(name, (-np.inf, np.inf)) if is_ours else (-np.inf, np.inf)
    if name.startswith(_NEVER_NEGATIVE) and not name.endswith("_future") and "curve" not in name:
        lower = 0
    if not (np.isfinite(value) & (value >= lower) & (value <= upper)).all():
        where = (
            f"outside its range, {lower:g} to {upper:g}"
            if np.isfinite(value).all()
            else "not finite"
        )
        raise refusal(extension, f"'{name}' is {where}. Check how it is computed.")
