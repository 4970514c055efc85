import numpy as np
import pytest
import qutip
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    assert_tight,
    density,
    error_rate_problem,
    h,
    objective,
    random_problem,
    rotated,
    unitary,
)

import qkdrate
from qkdrate import Between, Equal, KeyRateProblem, solve

seeds = st.integers(0, 10_000)
X, Z = np.array([[0, 1.0], [1, 0]]), np.diag([1.0, -1])
BITS = [np.diag([1, 0]), np.diag([0, 1])]


def qubit(*constraints):
    return KeyRateProblem([np.eye(2)], BITS, constraints)


def with_constraints(problem, constraints):
    return KeyRateProblem(problem.kraus, problem.key_projectors, constraints)


@pytest.mark.parametrize("scale", [1, 1e-9, 1e-30])
@pytest.mark.parametrize(
    "z_error, x_error", [(0, 0), (0, 0.1), (0.1, 0), (1e-10, 1e-10), (0.3, 0.45)]
)
def test_known_minima_at_any_scale_also_with_impossible_outcomes(z_error, x_error, scale):
    bound = solve(error_rate_problem(z_error, x_error, scale))
    assert_tight(bound.lower, scale * (1 - h(x_error)))
    assert bound.upper == pytest.approx(bound.lower, rel=1e-7)


@given(seeds, st.integers(2, 5), st.integers(2, 7), st.integers(1, 3), st.sampled_from([1, None]))
def test_no_feasible_attack_falls_below_the_bound(seed, size, outputs, operators, rank):
    problem, attack = random_problem(seed, size, outputs, operators, size * size // 2, rank)
    bound = solve(problem)
    assert bound.lower <= bound.upper
    for share in 0, 0.5, 0.999:
        mixed = share * bound.state + (1 - share) * attack
        assert bound.lower <= objective(problem, mixed) + 1e-12
    assert bound.upper - bound.lower <= 1e-5 * bound.upper + 1e-9


@given(seeds)
def test_the_state_is_feasible_and_gives_the_upper_bound(seed):
    problem = random_problem(seed, constraints=12)[0]
    bound = solve(problem)
    assert bound.status == "optimal"
    assert objective(problem, bound.state) == pytest.approx(bound.upper, rel=1e-9)
    assert np.linalg.eigvalsh(bound.state)[0] > -1e-15
    for each in problem.constraints:
        assert each.low - 1e-11 <= np.trace(each.operator @ bound.state).real <= each.high + 1e-11


@given(seeds)
def test_a_change_of_basis_changes_nothing(seed):
    problem, rng = random_problem(seed, constraints=12)[0], np.random.default_rng(seed)
    turned = rotated(problem, unitary(rng, 4), unitary(rng, 6))
    assert solve(turned).lower == pytest.approx(solve(problem).lower, rel=3e-8)


@given(seeds, st.sampled_from([1e-12, 1e-3, 7.0, 1e12]))
def test_rescaled_and_repeated_constraints_change_nothing(seed, factor):
    problem = random_problem(seed, constraints=12)[0]
    scaled = [
        Between(-factor * c.operator, -factor * c.high, -factor * c.low)
        for c in problem.constraints
    ]
    expected = pytest.approx(solve(problem).lower, rel=3e-8)
    assert solve(with_constraints(problem, scaled)).lower == expected
    repeated = [*problem.constraints, *scaled, Equal(np.eye(4), 1), Equal(np.zeros((4, 4)), 0)]
    assert solve(with_constraints(problem, repeated)).lower == expected


def test_the_certificate_gives_the_bound_by_the_textbook_formula():
    problem = random_problem(3, operators=3, constraints=12)[0]
    bound = solve(problem)
    sigma, multipliers = bound.certificate.sigma, bound.certificate.multipliers
    pinched = sum(z @ sigma @ z for z in problem.key_projectors)
    logs = scipy.linalg.logm(sigma) - scipy.linalg.logm(pinched)
    slack, value = sum(k.conj().T @ logs @ k for k in problem.kraus), 0
    for y, each in zip(multipliers, problem.constraints, strict=True):
        slack = slack - y * each.operator
        value += y * (each.low if y > 0 else each.high) if y else 0
    plain = (value + np.linalg.eigvalsh(slack)[0]) / np.log(2)
    assert bound.lower <= plain <= bound.upper


def test_an_interval_picks_its_worse_end():
    assert_tight(solve(qubit(Between(X, 0.8, 0.9))).lower, 1 - h(0.1))
    assert_tight(solve(qubit(Between(X, -np.inf, -0.6))).lower, 1 - h(0.2))
    assert_tight(solve(qubit(Equal(X, 0.9)), tolerance=0.1).lower, 1 - h(0.1))


def test_a_minimum_of_zero_is_optimal():
    for problem in qubit(), qubit(Equal(Z, 0.3)), KeyRateProblem([np.zeros((2, 2))], BITS):
        bound = solve(problem)
        assert (bound.lower, bound.status) == (0, "optimal")
        assert bound.upper < 1e-11


def test_qobj_and_sparse_input():
    projectors = [qutip.fock_dm(2, level) for level in (0, 1)]
    problem = KeyRateProblem([qutip.qeye(2)], projectors, [Equal(qutip.sigmay(), 0.9)])
    assert_tight(solve(problem).lower, 1 - h(0.05))
    assert_tight(solve(qubit(Equal(scipy.sparse.csr_array(X), 0.9))).lower, 1 - h(0.05))


@pytest.mark.parametrize("method", ["primal-dual", "long-step", "potential-reduction"])
def test_an_interrupted_solve_is_safe_and_improves(method):
    problem, exact = error_rate_problem(0.03, 0.08), 1 - h(0.08)
    bounds = [solve(problem, method=method, max_iterations=count) for count in range(4)]
    assert [(b.status, b.iterations) for b in bounds] == [("inexact", count) for count in range(4)]
    lowers = [bound.lower for bound in bounds]
    assert lowers == sorted(lowers)
    assert 0 < lowers[-1] <= exact <= bounds[-1].upper
    timed = solve(problem, method=method, time_limit=0)
    assert timed.status == "inexact"
    assert 0 <= timed.lower <= exact <= timed.upper


def test_a_tolerance_beyond_rounding_is_inexact_but_safe():
    bound = solve(error_rate_problem(0.03, 0.08), rtol=1e-17)
    assert bound.status == "inexact"
    assert_tight(bound.lower, 1 - h(0.08), 1e-10)


@pytest.mark.parametrize(
    "constraints, least",
    [
        ([Equal(X, 0.9), Equal(Z, 0.9)], 0.9 - np.sqrt(0.5)),
        ([Equal(X, 0.5), Equal(X, 0.5 + 2e-9)], 1e-9),
        ([Equal(X, 1 + 1e-10)], 1e-10),
        ([Between(Z, 3, 4)], 2),
        ([Equal(np.zeros((2, 2)), 0.5)], 0.5),
        ([Equal(1e6 * X, 2e6)], 1e6),
    ],
)
def test_inconsistent_data_give_the_least_tolerance_and_a_proof(constraints, least):
    problem = qubit(*constraints)
    with pytest.raises(qkdrate.InfeasibleError, match=r"constraints\[0\]") as raised:
        solve(problem)
    tolerance, (trace, *multipliers) = raised.value.tolerance, raised.value.certificate
    assert least <= tolerance <= 1.12 * least
    assert solve(problem, tolerance=tolerance).upper < np.inf
    with pytest.raises(qkdrate.InfeasibleError):
        solve(problem, tolerance=0.9 * least)
    pairs = list(zip(multipliers, constraints, strict=True))
    assert np.linalg.eigvalsh(sum(y * c.operator for y, c in pairs))[-1] + trace <= 0
    assert trace + sum(y * (c.low if y > 0 else c.high) for y, c in pairs) > 0


def test_a_singular_marginal_in_a_generic_basis():
    """Padding with levels that the constraints leave empty must not raise the minimum."""
    small, rng = error_rate_problem(0.02, 0.05), np.random.default_rng(0)
    kraus = np.hstack([np.eye(4), rng.normal(size=(4, 2))])
    scale = np.linalg.norm(kraus, 2)
    constraints = [Equal(np.pad(c.operator, (0, 2)), c.value) for c in small.constraints]
    constraints.append(Equal(np.diag([0, 0, 0, 0, 1, 1]), 0))
    padded = KeyRateProblem([kraus / scale], small.key_projectors, constraints)
    assert_tight(solve(rotated(padded, unitary(rng, 6))).lower, (1 - h(0.05)) / scale**2, 1e-5)


def test_a_fully_known_state_gives_its_own_value():
    problem, state = random_problem(1)[0], density(np.random.default_rng(0), 4, True)
    paulis = [np.eye(2), X, 1j * X @ Z, Z]
    products = [np.kron(a, b) for a in paulis for b in paulis]
    known = with_constraints(problem, [Equal(p, np.trace(p @ state)) for p in products])
    assert_tight(solve(known).lower, objective(problem, state))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: KeyRateProblem([np.eye(2) / 2, np.eye(2, 3) / 2], BITS), "is 2×3 but kraus"),
        (lambda: KeyRateProblem([], BITS), "kraus is empty"),
        (lambda: KeyRateProblem(np.eye(2), BITS), "in brackets"),
        (lambda: KeyRateProblem([[[np.nan, 0], [0, 1]]], BITS), r"kraus\[0\] contains NaN"),
        (lambda: KeyRateProblem([[["a"]]], BITS), "must hold numbers"),
        (lambda: KeyRateProblem([1.1 * np.eye(2)], BITS), "increase the trace"),
        (lambda: KeyRateProblem([np.eye(2)], [np.eye(3)]), "have 2 rows"),
        (lambda: KeyRateProblem([np.eye(2)], BITS[:1]), "not a key map"),
        (lambda: KeyRateProblem([np.eye(2)], [BITS[0], np.ones((2, 2)) / 2]), "not a key map"),
        (lambda: KeyRateProblem([np.eye(2)], [np.eye(2) / 2] * 2), "not a projector"),
        (lambda: KeyRateProblem([np.broadcast_to(0.0, (2, 2000))], BITS), "the limit is 1,024"),
        (lambda: KeyRateProblem([np.broadcast_to(0.0, (10**6,) * 2)], BITS), "the limit is 4096"),
        (lambda: qubit(*[Equal(X, 0)] * 20_001), "number of constraints"),
        (lambda: qubit(Equal(np.eye(3), 1)), r"constraints\[0\] is 3×3"),
        (lambda: qubit((X, 0.5)), "use qkdrate.Equal"),
        (lambda: Equal([[0, 1], [0, 0]], 0), "not Hermitian"),
        (lambda: Equal(X, np.nan), "not a finite number"),
        (lambda: Equal(X, 0.5j), "must be real"),
        (lambda: Between(X, 0.5, 0.4), "no number lies between"),
        (lambda: solve("bb84"), "needs a KeyRateProblem"),
        (lambda: solve(qubit(), rtol=0), "rtol=0"),
        (lambda: solve(qubit(), tolerance=-1), "not be negative"),
        (lambda: solve(qubit(), method="primal_dual"), "did you mean 'primal-dual'"),
        (lambda: solve(qubit(), max_iterations=1.5), "whole number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(qkdrate.InputError, match=message):
        call()
