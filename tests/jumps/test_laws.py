import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats

from thiele.contracts.errors import InputError, ModelError, Origin
from thiele.contracts.expressions.tree import Expr, Formula, call, name, number
from thiele.contracts.market import JUMP_SIZE, Jumps
from thiele.solvers.jumps import law_of

Z = name(JUMP_SIZE)


def law(model, **parameters):
    def formulas(key, given):
        trees = (each if isinstance(each, Expr) else number(each) for each in np.atleast_1d(given))
        return tuple(Formula(tree, Origin("spec.yaml", 7, f"jumps.{key}")) for tree in trees)

    given = {key: formulas(key, value) for key, value in parameters.items()}
    return law_of(Jumps(model, given, Origin("spec.yaml", 6, "jumps")), {"level": np.asarray(0.5)})


def op(symbol, *args):
    return call(symbol, *(each if isinstance(each, Expr) else number(each) for each in args))


def tempered_tree(decay, index):
    return op("/", op("exp", op("*", -decay, op("abs", Z))), op("**", op("abs", Z), 1 + index))


def normal_tree(mean, std):
    bell = op("exp", op("/", op("**", op("-", Z, mean), 2), -2 * std**2))
    return op("/", bell, std * math.sqrt(2 * math.pi))


def cgmy_density(c, g, m, y):
    return lambda x: c * math.exp(-(m if x > 0 else g) * abs(x)) / abs(x) ** (1 + y)


def variance_gamma_density(x, sigma=0.12, nu=0.2, theta=-0.14):
    return math.exp((theta * x - abs(x) * math.sqrt(theta**2 + 2 * sigma**2 / nu)) / sigma**2) / (nu * abs(x))


MERTON = {"intensity": 0.4, "mean": -0.2, "std": 0.1}
KOU = {"intensity": 2, "up_probability": 0.4, "up_rate": 10, "down_rate": 5}
MODELS = {
    "merton": ("merton", MERTON, lambda x: 0.4 * stats.norm.pdf(x, -0.2, 0.1)),
    "kou": ("kou", KOU, lambda x: 8 * math.exp(-10 * x) if x > 0 else 6 * math.exp(5 * x)),
    "variance-gamma": ("variance-gamma", {"sigma": 0.12, "nu": 0.2, "theta": -0.14}, variance_gamma_density),
    "nig": (
        "nig",
        {"alpha": 15, "beta": -5, "delta": 0.5},
        lambda x: 7.5 / math.pi * math.exp(-5 * x) * special.k1(15 * abs(x)) / abs(x),
    ),
    **{
        f"cgmy {y}": ("cgmy", {"c": 0.7, "g": 6, "m": 9, "y": y}, cgmy_density(0.7, 6, 9, y))
        for y in (-2.5, 0, 0.5, 1, 1.5)
    },
    "box": (
        "density",
        {"density": op("where", op("<", Z, -0.1), 3, name("level")), "low": -0.3, "high": 0.2},
        lambda x: 0 if not -0.3 < x < 0.2 else 3 if x < -0.1 else 0.5,
    ),
}


def by_quadrature(density, z, scale=1.0):
    def integrand(root):
        x = root * abs(root)
        y = scale * math.expm1(x)
        if abs(x) < 1e-4:
            change = z * (z - 1) * y * y / 2 * (1 + (z - 2) * y / 3 * (1 + (z - 3) * y / 4))
        else:
            change = np.expm1(z * math.log1p(y)) - z * y
        return change * density(x) * 2 * abs(root)

    roots = [np.sign(x) * math.sqrt(abs(x)) for x in (-12, -2, -0.3, -0.1, -1e-4, 0, 1e-4, 0.2, 2, 8)]
    options = {"complex_func": True, "epsabs": 1e-11, "epsrel": 1e-11, "limit": 200}
    return sum(integrate.quad(integrand, low, high, **options)[0] for low, high in pairwise(roots))


@pytest.mark.parametrize("scale", [1.0, 0.6])
@pytest.mark.parametrize("case", MODELS)
def test_exponent_agrees_with_quadrature(case, scale):
    model, parameters, density = MODELS[case]
    z = np.array([2, -1, 0.5 + 3j, 1.5 - 25j])
    expected = [by_quadrature(density, each, scale) for each in z]
    assert law(model, **parameters).scaled(scale).exponent(z) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("case", MODELS)
def test_atoms_carry_the_variance_and_the_price_is_a_martingale(case):
    jumps = law(MODELS[case][0], **MODELS[case][1])
    atoms = jumps.atoms()
    at_zero, at_one, at_two = jumps.exponent(np.array([0, 1, 2]))
    assert [at_zero, at_one] == pytest.approx([0, 0], abs=1e-13)
    assert atoms.rates @ np.expm1(atoms.sizes) ** 2 == pytest.approx(at_two.real, rel=1e-10)


@pytest.mark.parametrize(
    ("tree", "model", "parameters"),
    [
        (normal_tree(-0.2, 0.1), "merton", {"intensity": 1, "mean": -0.2, "std": 0.1}),
        (normal_tree(-0.37, 1e-4), "merton", {"intensity": 1, "mean": -0.37, "std": 1e-4}),
        *((tempered_tree(5, y), "cgmy", {"c": 1, "g": 5, "m": 5, "y": y}) for y in (-1, 0, 0.5, 1.9)),
    ],
)
def test_a_written_density_matches_its_closed_form_at_every_frequency(tree, model, parameters):
    z = np.concatenate([0.5 + 1j * np.linspace(-300, 300, 2001), 2 + 1j * np.geomspace(0.01, 1e6, 60)])
    written, exact = law("density", density=tree), law(model, **parameters)
    assert written.exponent(z) == pytest.approx(exact.exponent(z), rel=1e-9)
    assert written.rate == pytest.approx(exact.rate, rel=1e-10)


def test_discrete_jumps_and_their_scale():
    jumps = law("discrete", intensity=0.5, sizes=[-0.3, 0.1], probabilities=[0.4, 0.6]).scaled(2)
    y, z = 2 * np.expm1([-0.3, 0.1]), 1.5 + 4j
    assert jumps.exponent(np.array([z])) == pytest.approx([((1 + y) ** z - 1 - z * y) @ [0.2, 0.3]], rel=1e-13)


def test_many_tiny_jumps_are_a_diffusion():
    jumps = law("merton", intensity=4e10, mean=0, std=1e-6)
    assert jumps.exponent(np.array([3j])) == pytest.approx([0.02 * 3j * (3j - 1)], rel=1e-9)


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ("merton", MERTON | {"intensity": 0}),
        ("merton", MERTON | {"mean": 0, "std": 0}),
        ("kou", KOU | {"intensity": 0, "up_rate": 0.5}),
        ("variance-gamma", {"sigma": 0, "nu": 1, "theta": 0}),
        ("nig", {"alpha": 1, "beta": 0, "delta": 0}),
        ("density", {"density": 0, "low": -1, "high": 1}),
    ],
)
def test_a_model_may_have_no_jumps(model, parameters):
    jumps = law(model, **parameters)
    assert jumps.rate == 0
    assert not jumps.exponent(np.array([2, 5j])).any()


def test_parts_of_a_law_add_up():
    jumps, z = law("kou", **KOU), np.array([2, 1 + 7j])
    assert jumps.above(0.3).rate == pytest.approx(0.8 * math.exp(-3), rel=1e-12)
    assert jumps.above(0.3).exponent(z) + jumps.below(0.3).exponent(z) == pytest.approx(jumps.exponent(z), rel=1e-11)
    assert np.isinf(jumps.exponent(np.array([10, -5, 11 + 1j]))).all()


@pytest.mark.parametrize(
    ("model", "parameters", "key"),
    [
        ("kou", KOU | {"up_rate": 2}, "up_rate"),
        ("cgmy", {"c": 1, "g": 5, "m": 1.5, "y": 0.5}, "m"),
        ("nig", {"alpha": 3, "beta": 1.5, "delta": 1}, "alpha"),
        ("variance-gamma", {"sigma": 0.8, "nu": 1, "theta": 0}, "nu"),
        ("density", {"density": tempered_tree(2, 0.5)}, "density"),
    ],
)
def test_a_missing_variance_names_its_parameter(model, parameters, key):
    jumps = law(model, **parameters)
    with pytest.raises(ModelError, match=rf"spec.yaml:7: jumps.{key}: .*no finite variance.* above 2"):
        jumps.require_moment(2)


def test_a_price_without_a_mean_is_refused_at_once():
    with pytest.raises(ModelError, match=r"up_rate: .*no finite mean"):
        law("kou", **KOU | {"up_rate": 1})
    with pytest.raises(ModelError, match="die out too slowly"):
        law("density", density=op("/", 1, op("+", 1, op("*", Z, Z))))


def test_a_scale_may_not_ruin_the_price():
    with pytest.raises(ModelError, match="takes the price to zero"):
        law("kou", **KOU).scaled(2)
    assert law("merton", **MERTON).scaled(1.2).rate == pytest.approx(0.4, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        ("merton", MERTON | {"intensity": -1}, "intensity: it is -1; it cannot be negative"),
        ("merton", MERTON | {"std": op("log", op("neg", name("level")))}, r"std: log\(-0.5\) is not a number"),
        ("kou", KOU | {"up_probability": 40}, "up_probability: it is 40"),
        ("discrete", {"intensity": 1, "sizes": [0.1, 0.2], "probabilities": [0.5, 0.4]}, "probabilities: .* 0.9"),
        ("discrete", {"intensity": 1, "sizes": [0.1, 0.2], "probabilities": [1]}, "probabilities: .* each size"),
        ("nig", {"alpha": 3, "beta": -3, "delta": 1}, "beta: it is -3"),
        ("cgmy", {"c": 1, "g": 5, "m": 5, "y": 2}, "y: it is 2"),
        ("density", {"density": Z, "low": -1, "high": 1}, "density: at z = .* negative"),
        ("density", {"density": 1, "low": 1, "high": 1}, "high: it is 1"),
        ("density", {"density": tempered_tree(5, 2), "low": -1, "high": 1}, "density: near z = 0"),
    ],
)
def test_bad_parameters_are_named_with_their_line(model, parameters, message):
    with pytest.raises(InputError, match=f"spec.yaml:7: jumps.{message}"):
        law(model, **parameters)
