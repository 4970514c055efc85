import math
from itertools import pairwise

import numpy as np
import pytest
import scipy.linalg
from oracles import assert_tight, density, h, hermitian, observed, random_problem

import qkdrate
from qkdrate import optim

BARRIERS = "logarithmic", "volumetric", "combined", "volumetric-q", "combined-q"
METHODS = [{"method": "potential-reduction"}, {"newton": "matrix-free"}, {"newton": "direct"}]
METHODS += [{"method": m, "barrier": b} for m in ("long-step", "short-step") for b in BARRIERS]
every_method = pytest.mark.parametrize("options", METHODS, ids=lambda o: " ".join(o.values()))
by_name = pytest.mark.parametrize(
    "method", ["primal-dual", "long-step", "short-step", "potential-reduction"]
)


def gibbs(seed, size):
    """A cost, and the exact minimum of Tr CX + Tr X ln X over states."""
    cost = 3 * hermitian(np.random.default_rng(seed), size, seed % 2)
    return cost, -math.log(np.trace(scipy.linalg.expm(-cost)).real)


@every_method
@pytest.mark.parametrize("qber, loss_db", [(0.05, 0), (0, 0), (0.02, 60)])
def test_every_method_solves_bb84(options, qber, loss_db):
    problem = qkdrate.model("bb84").experiment(qber=qber, loss_db=loss_db).problem()
    bound = qkdrate.solve(problem, **options)
    assert bound.status == "optimal"
    assert_tight(bound.lower, 10 ** (-loss_db / 10) * (1 - h(qber)) / 2)


@every_method
@pytest.mark.parametrize("seed", [0, 1])
def test_every_method_agrees_on_random_problems(options, seed):
    rng = np.random.default_rng(seed)
    weight, constraints = density(rng, 4, seed), observed(rng, density(rng, 4, seed), 4)
    for solve in optim.minimise_entropy, optim.minimise_trace_inverse, optim.maximise_fidelity:
        default, other = solve(weight, constraints), solve(weight, constraints, **options)
        assert other.status == "optimal"
        assert other.value == pytest.approx(default.value, rel=1e-7)
        assert len(other.history) == other.iterations + 1
    problem = random_problem(seed, constraints=10)[0]
    assert qkdrate.solve(problem, **options).lower == pytest.approx(
        qkdrate.solve(problem).lower, rel=1e-6
    )


@by_name
def test_every_reported_gap_is_a_bound(method):
    cost, exact = gibbs(1, 5)
    solution = optim.minimise_entropy(cost, method=method)
    assert solution.gap <= 1e-8 * abs(exact)
    for progress in solution.history:
        assert -1e-12 <= progress.value - exact <= progress.gap + 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_the_central_path_is_within_rank_over_beta(seed):
    cost, exact = gibbs(seed, 5)
    for beta in 0.1, 1, 30, 1e4:
        # The minimiser of β·f − ln det, found by the default method.
        x = optim.Variable(optim.Hermitian(5))
        f = optim.inner(cost, x) + optim.trace_x_log_x(x)
        barrier = optim.trace_function(optim.MINUS_LOG, x)
        central = optim.minimise(f + barrier / beta, [optim.trace(x) == 1], rtol=1e-11)[x]
        value = np.trace(central @ (cost + scipy.linalg.logm(central))).real
        assert 0 < value - exact <= 5 / beta


@pytest.mark.parametrize("theta", [0.5, 10, 100])
def test_long_steps_stay_under_the_papers_newton_counts(theta):
    (cost, exact), rank, beta0, epsilon = gibbs(0, 8), 8, 1e-4, 1e-4
    solution = optim.minimise_entropy(
        cost, method="long-step", beta0=beta0, theta=theta, rtol=1e-15, atol=epsilon
    )
    assert solution.value - exact <= epsilon
    weights = [each.mu for each in solution.history if each.mu < math.inf]
    inner = 22 / 3 + 22 * theta * (2.5 * math.sqrt(rank) + theta * rank / (1 + theta))
    outer = math.ceil(math.log(4 * rank / (epsilon * beta0)) / math.log(1 + theta))
    assert weights[0] == pytest.approx(1 / beta0)
    assert len(set(weights)) - 1 <= outer
    assert max(map(weights.count, weights)) <= inner
    for before, after in pairwise(solution.history):
        assert after.mu == before.mu or before.decrement <= 1 / 3


def test_short_steps_stay_central_and_shrink_mu_as_fast_as_zhang_proves():
    cost = gibbs(0, 6)[0]
    x = optim.Variable(optim.Symmetric(6))
    solution = optim.minimise(optim.inner(cost, x), [optim.trace(x) == 1], method="short-step")
    assert solution.value == pytest.approx(np.linalg.eigvalsh(cost)[0], rel=1e-8)
    for before, after in pairwise(solution.history[:-1]):
        assert after.decrement <= 1 / 8
        assert after.mu / before.mu <= 1 - 1 / (2 + 8 * math.sqrt(6))


@pytest.mark.parametrize("seed", range(3))
def test_the_potential_falls_at_each_step(seed):
    solution = optim.minimise_entropy(gibbs(seed, 5)[0], method="potential-reduction")
    potentials = [each.potential for each in solution.history if each.potential is not None]
    assert len(potentials) > 10
    # Theorem 4.4 promises 3/16 for an exact direction.
    assert all(after < before - 3 / 16 for before, after in pairwise(potentials))


@by_name
def test_an_infeasible_problem_has_a_checkable_certificate(method):
    x, z = optim.Variable(optim.Hermitian(2)), np.diag([1.0, -1])
    y = np.array([[0, -1j], [1j, 0]])
    constraints = [optim.trace(x) == 1, optim.inner(z, x) >= 0.8, optim.inner(y, x) == 0.8]
    with pytest.raises(qkdrate.InfeasibleError) as raised:
        optim.minimise(optim.trace_x_log_x(x), constraints, method=method)
    a, b, c = raised.value.certificate
    assert b >= 0
    assert np.linalg.eigvalsh(a * np.eye(2) + b * z + c * y).max() <= 1e-9
    assert a + 0.8 * (b + c) == pytest.approx(1)


def test_contradictory_equations_are_infeasible():
    v = optim.Variable(optim.Orthant(2))
    with pytest.raises(qkdrate.InfeasibleError):
        optim.minimise(v[0], [optim.trace(v) == 1, 2 * optim.trace(v) == 3])


@by_name
@pytest.mark.parametrize("g", [None, optim.MINUS_LOG, optim.MINUS_SQRT])
def test_an_unbounded_problem_is_named(method, g):
    x = optim.Variable(optim.Symmetric(2))
    objective = -optim.trace(x) if g is None else optim.trace_function(g, x)
    with pytest.raises(optim.UnboundedError, match="unbounded"):
        optim.minimise(objective, [optim.inner(np.diag([1, -1]), x) == 0], method=method)


def test_an_infimum_that_is_not_attained_is_not_called_unbounded():
    x = optim.Variable(optim.Symmetric(2))
    assert 0 <= optim.minimise(optim.trace_function(optim.INVERSE, x)).value < 1e-9


@by_name
def test_a_limit_gives_an_inexact_solution(method):
    solution = optim.minimise_entropy(gibbs(0, 5)[0], method=method, max_iterations=2)
    assert (solution.status, solution.iterations) == ("inexact", 2)
