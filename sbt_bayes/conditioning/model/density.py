"""A problem's compiled model.

Machine code is kept under a hash of the graph itself. Building that graph takes PyMC some seconds,
so for a model with no extension the graph is kept too, under the model's structure and all the
source that could have built it. A later run, or a worker, then needs no PyMC.
"""

import hashlib
from dataclasses import replace
from functools import cache

from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.resources import PACKAGE
from sbt_bayes.inference.compiled import CompiledModel
from sbt_bayes.inference.engines import cached_program
from sbt_bayes.inference.machine_code import Density
from sbt_bayes.inference.pymc_engine import PymcProgram
from sbt_bayes.inference.runtime import Program


def compiled_model(problem: Problem) -> CompiledModel:
    """The code of a problem's density, with its data."""
    if problem.extended:
        # Each edit of an extension is a new model, so a trial at the mode is not compiled.
        model, sampled = problem.extended.model, problem.settings.method == "nuts"
        return replace(model, data={**model.data, **problem.arrays}, in_machine_code=sampled)
    identity = f"{problem.structure}{_source_digest()}"
    program = cached_program(identity, problem.settings.engine, lambda: _program(problem))
    return CompiledModel(program, problem.layout, problem.arrays)


def log_density(problem: Problem, compiled: bool = True) -> Density:
    """A function from the unbounded vector to the log posterior and its gradient."""
    return compiled_model(problem).density(compiled)


def parameters_at(problem: Problem, x: Floats) -> dict[str, Floats]:
    """The parameters, and all that is derived with them, at vectors along the last axis."""
    model = compiled_model(problem) if problem.extended else None
    values = model.values(x) if model else problem.layout.from_vector(x)
    if "m4_share" in values:
        values["m4"] = Population(problem.stock, problem.fixed | values).m4
    return values


def _program(problem: Problem) -> Program | PymcProgram:
    from sbt_bayes.conditioning.model.in_pymc.pymc_model import operating_model
    from sbt_bayes.inference.graph import compile_model, shared, without_compiler

    with without_compiler():
        model = operating_model(problem, shared, {})
    engine = problem.settings.engine
    return compile_model(model, problem.layout, {}, model.named_vars, engine).program


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in ("core", "stock", "inference", "conditioning"):
        for path in sorted((PACKAGE / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
