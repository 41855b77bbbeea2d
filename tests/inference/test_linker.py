"""Our compiled density, as Python and as machine code, against PyMC's own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sbt_bayes.core import progress
from sbt_bayes.inference import graph
from sbt_bayes.inference.pymc_engine import PymcProgram
from sbt_bayes.inference.runtime import Program

pm, pt, pytensor = graph.pm, graph.pt, graph.pytensor
COUNTS = np.array([[3, 1, 6], [0, 8, 2]])


def by_pymc(model):
    """The density and gradient by the model's own methods, which none of our code touches."""
    mode = pytensor.Mode("py", "fast_run").excluding("fusion", "cxx_only", "BlasOpt")
    with graph.without_compiler():
        outputs, values = [model.logp(), model.dlogp()], model.value_vars
        function = pm.pytensorf.compile(values, outputs, mode=mode, on_unused_input="ignore")
    layout = graph.layout_of(model)

    def density(x):
        pieces = zip(np.split(x, layout.offsets[1:-1]), layout.variables, strict=True)
        with np.errstate(all="ignore"):
            return function(*(piece.reshape(variable.shape) for piece, variable in pieces))

    return density


def assert_agrees(model, points, modes):
    compiled, reference = graph.compile_model(model), by_pymc(model)
    assert isinstance(compiled.program, Program)
    for as_machine_code in modes:
        density = compiled.density(as_machine_code)
        assert not as_machine_code or compiled.program.in_python or density.address
        for x in np.array(points, float):
            (value, gradient), (expected, slopes) = density(x), reference(x)
            assert value == pytest.approx(expected, rel=1e-8, abs=1e-6)
            if np.isfinite(expected):
                np.testing.assert_allclose(gradient, slopes, rtol=1e-7, atol=1e-7)


@pytest.fixture
def notices(monkeypatch):
    said = []
    monkeypatch.setattr(progress, "notice", said.append)
    monkeypatch.setattr(progress, "_topics_told", set())
    return said


def scanned(a):
    step = lambda shock, last, rho: rho * last + shock  # noqa: E731
    start = pt.zeros((), dtype="float64")
    return pytensor.scan(step, [a], [start], [pt.tanh(a[0])], return_updates=False)


def outlier_mixture(a):
    seen = np.array([0, 0.1, 9.0])
    usual, wide = (pm.logp(pm.Normal.dist(a, sd), seen) for sd in (0.1, 0.2))
    return pm.math.logaddexp(np.log(0.9) + usual, np.log(0.1) + wide)


CASES = {
    "integer sum": lambda a: a * pm.Data("d", COUNTS).sum(0, dtype="float64"),
    "sum of booleans": lambda a: a * ((a > -9) + (a > -8)),
    "sum of two booleans": lambda a: a[0] * ((a[0] > -9) + (a[1] > -8)),
    "log(1 - exp)": lambda a: pt.log(1 - pt.exp(-1e-20 * a**2)),
    "log(1 + exp)": lambda a: pt.log(1 + pt.exp(2000 * a)),
    "negative SD": lambda a: pm.logp(pm.Normal.dist(0, a[0]), 1.0),
    "ifelse": lambda a: pytensor.ifelse(a[0] > 0, a**2, 3 * a),
    "interp": lambda a: pt.interp(a, np.array([-2.0, 0, 2]), np.array([1.0, 5, 2])),
    "zero sum": lambda a: pt.switch(a[0] > 9, 1 / pt.maximum(a - 9, 0).sum(), a[1]),
    "scan": scanned,
    "outlier mixture": outlier_mixture,
    "one name twice": lambda a: a * pytensor.shared(np.ones(3), "w") + pytensor.shared(2.0, "w"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_expressions_that_once_departed_from_pymc(name):
    with pm.Model() as model:
        pm.Potential("term", CASES[name](pm.Normal("a", shape=3)).sum())
    assert_agrees(model, [[0.5, -0.3, 1.2], [-0.7, 0.4, 0.1]], (False, True))


def random_expression(random, pool):
    """One more matrix of 3 by 4, from two of those made so far."""
    a, b = (pool[i] for i in random.integers(len(pool), size=2))
    axis, rows = int(random.integers(2)), random.integers(-3, 3, size=3)
    columns, weights = random.integers(4, size=3), random.normal(size=(4, 4))
    whole = graph.shared(random.integers(-2, 3, size=(3, 4)), f"whole {len(pool)}")
    cube = a[:, None, :] * b[None]
    forms = [
        lambda: pt.exp(pt.tanh(a)) - b / (1 + a**2),
        lambda: pt.log(1 + a**2) * pt.sigmoid(b) + pt.softplus(a[0, 1]),
        lambda: pt.switch(a[:, :1] > b, a[0], b * whole),
        lambda: pt.switch(whole, 0.5, a) + (a > 0) * (b < 1) * b + (a > b).sum(axis=0) * a,
        lambda: pt.cumsum(a, axis) - pt.cumsum(b[1])[::-1],
        lambda: a - a.max(axis, keepdims=True) + b.min(1 - axis, keepdims=True) + b.max(),
        lambda: a[rows] * b[rows, columns][:, None] + a[-1, ::-1],
        lambda: pt.set_subtensor(a[1:, ::2], b[0, :2]) + pt.inc_subtensor(b[rows], a),
        lambda: pt.inc_subtensor(a[rows, columns], b[0, 0]) * pt.set_subtensor(a[0][1:3], b[1, :2]),
        lambda: pt.concatenate([a[:, :1], b[:, 2:], np.ones((3, 1))], axis=1),
        lambda: pt.stack([a[0], b[2], pt.stack([a[0, 0], 2.0, b[1, 1], a.sum()])]),
        lambda: pt.dot(a, weights) + pt.dot(b[0], weights) + pt.dot(a[0], b[1]) + a @ b.T @ a / 9,
        lambda: pt.gammaln(0.1 + a**2) + pt.gammaln(b[0, 0] ** 2 + 1) + pt.erf(b),
        lambda: cube.sum(axis=(0, 2))[:, None] + cube.mean(axis=1) + cube.max(axis=0),
        lambda: a.T.reshape((3, 4)) + pt.broadcast_to(b[:, :1], (3, 4)) * whole.sum(axis=0),
        lambda: pt.clip(a, -0.5, 0.7) + pt.maximum(a, b[0]) + pt.sqrt(1 + abs(b)) ** pt.tanh(a),
        lambda: pt.logsumexp(a, axis, keepdims=True) + pt.log1mexp(-1 - b**2),
        lambda: a * b[np.array([True, False, True])].sum(axis=0) + pt.diff(b, axis=1).sum(),
        lambda: pt.special.softmax(a, axis) + pt.prod(b[:2], axis=0) + a[pt.argmax(b[:, 0])],
    ]
    return forms[(len(pool) + pool.first) % len(forms)]()


class Pool(list):
    first = 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_expressions(seed):
    random = np.random.default_rng(seed)
    with pm.Model() as model:
        a, scale = pm.Normal("a", shape=(3, 4)), pm.HalfNormal("scale")
        pool = Pool([a, a * scale + pm.Uniform("row", -1, 1, shape=4)])
        pool.first = 5 * seed
        for _ in range(5):
            pool.append(random_expression(random, pool))
        pm.Potential("term", sum((x * random.normal(size=(3, 4))).sum() for x in pool))
    assert_agrees(model, 0.7 * random.normal(size=(3, 17)), (False, True))


def test_shared_variables_of_one_name_stay_apart():
    with pm.Model() as model:
        a = pm.Flat("a")
        pm.Normal("y", a * pytensor.shared(np.array([1.0, 2]), "w"), 1, observed=[2.0, 4])
        pm.Deterministic("z", a * pytensor.shared(np.array([10.0, 20]), "w"))
    compiled, x = graph.compile_model(model), np.array([2.0])
    assert compiled.density(False)(x)[0] == pytest.approx(2 * stats.norm.logpdf(0))
    assert compiled.values(x)["z"].tolist() == [20, 40]


@pytest.mark.parametrize("engine", ["fast", "pymc"])
def test_there_is_no_density_where_an_assertion_fails(engine):
    with pm.Model() as model:
        a = pm.Flat("a")
        pm.Normal("y", pytensor.raise_op.Assert("a must be positive")(a, a > 0), 1, observed=0)
    density = graph.compile_model(model, engine=engine).density(False)
    assert density(np.array([1.0]))[0] == pytest.approx(stats.norm.logpdf(1))
    assert density(np.array([-1.0]))[0] == -np.inf


def test_pymc_takes_a_model_whose_shapes_follow_its_parameters(notices):
    with pm.Model() as model:
        a = pm.Flat("a", shape=3)
        pm.Potential("term", (a[a > 0] ** 2).sum())
    compiled = graph.compile_model(model)
    assert isinstance(compiled.program, PymcProgram) and "slower" in notices[0]
    value, gradient = compiled.density(False)(np.array([1.0, -2, 3]))
    assert (value, gradient.tolist()) == (10, [2, 0, 6])


def test_pymc_takes_over_from_a_program_that_departs_from_it(notices):
    with pm.Model() as model:
        pm.Normal("y", pt.sin(pm.Flat("a")), 1, observed=0)
    right, x = replace(graph.compile_model(model), in_machine_code=False), np.array([1.0])
    assert graph.checked_against_pymc(model, right, x) is right and not notices
    faulty = replace(right.program, evaluate=right.program.evaluate.replace("np.cos", "np.cosh"))
    mended = graph.checked_against_pymc(model, replace(right, program=faulty), x)
    assert "departs from PyMC in this model's gradient" in notices[0]
    assert mended.density()(x)[1] == pytest.approx(-np.sin(1) * np.cos(1))


def test_pymcs_engine_takes_a_sum_of_many_terms():
    with pm.Model() as model:
        a = pm.Flat("a")
        pm.Potential("term", sum(pt.sin(k * a) for k in range(1, 41)))
    density, k = graph.compile_model(model, engine="pymc").density(False), np.arange(1, 41)
    value, gradient = density(np.array([0.3]))
    assert (value, *gradient) == pytest.approx((np.sin(0.3 * k).sum(), k @ np.cos(0.3 * k)))
