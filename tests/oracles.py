"""Closed forms and plain implementations that share no code with the product."""

from pathlib import Path

import numpy as np
from scipy.special import xlogy
from scipy.stats import unitary_group

import qkdrate

ROOT = Path(__file__).parent.parent
CORPUS = ROOT.parent / "shared" / "corpus"
STUDIES = ROOT / "protocols"


def shannon(*probabilities):
    return -xlogy(probabilities, probabilities).sum() / np.log(2)


def h(q):
    return -(xlogy(q, q) + (1 - q) * np.log1p(-q)) / np.log(2)


def entropy(matrix):
    return shannon(*np.maximum(np.linalg.eigvalsh(matrix), 0))


def objective(problem, state):
    """D(G(ρ) ‖ Z(G(ρ))) in bits."""
    image = sum(k @ state @ k.conj().T for k in problem.kraus)
    return entropy(sum(z @ image @ z for z in problem.key_projectors)) - entropy(image)


def gaussian(rng, shape, is_complex):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def hermitian(rng, size, is_complex):
    matrix = gaussian(rng, (size, size), is_complex)
    return (matrix + matrix.conj().T) / 2


def density(rng, size, is_complex, rank=None):
    factor = gaussian(rng, (size, rank or 2 * size), is_complex)
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def unitary(rng, size):
    return unitary_group.rvs(size, random_state=rng)


def observed(rng, state, count):
    """Equalities and intervals that the state meets."""
    constraints = []
    for index in range(count):
        operator = hermitian(rng, len(state), np.iscomplexobj(state))
        value = np.trace(operator @ state).real
        ends = [(value - 0.01, value + 0.02), (-np.inf, value + 0.01), (value, np.inf)]
        is_equality = index % 2 == 0
        constraints.append(
            qkdrate.Equal(operator, value)
            if is_equality
            else qkdrate.Between(operator, *ends[index // 2 % 3])
        )
    return constraints


def random_problem(seed, size=4, outputs=6, operators=1, constraints=6, rank=None):
    """A problem with projectors in no special basis, and a state that is feasible for it."""
    rng, is_complex = np.random.default_rng(seed), seed % 2 == 1
    kraus = gaussian(rng, (operators, outputs, size), is_complex)
    kraus /= np.linalg.norm(kraus.reshape(-1, size), 2)
    basis = np.linalg.qr(gaussian(rng, (outputs, outputs), is_complex))[0]
    projectors = [basis[:, z::2] @ basis[:, z::2].conj().T for z in (0, 1)]
    state = density(rng, size, is_complex, rank)
    return qkdrate.KeyRateProblem(kraus, projectors, observed(rng, state, constraints)), state


def rotated(problem, inputs, outputs=None):
    """The same problem in other bases."""
    outputs = np.eye(len(problem.kraus[0])) if outputs is None else outputs
    return qkdrate.KeyRateProblem(
        [outputs @ k @ inputs for k in problem.kraus],
        [outputs @ z @ outputs.conj().T for z in problem.key_projectors],
        [
            qkdrate.Between(inputs.conj().T @ c.operator @ inputs, c.low, c.high)
            for c in problem.constraints
        ],
    )


def error_rate_problem(z_error, x_error, scale=1.0):
    """Two qubits with known error rates; the minimum is scale·(1 − h(x_error))."""
    z, x = np.diag([1.0, -1]), np.array([[0.0, 1], [1, 0]])
    errors = [(np.eye(4) - np.kron(pauli, pauli)) / 2 for pauli in (z, x)]
    return qkdrate.KeyRateProblem(
        [np.sqrt(scale) * np.eye(4)],
        [np.diag([1, 1, 0, 0]), np.diag([0, 0, 1, 1])],
        [qkdrate.Equal(*pair) for pair in zip(errors, (z_error, x_error), strict=True)],
    )


def assert_tight(lower, exact, rtol=1e-7):
    """Never above the exact value, and close below it."""
    assert exact * (1 - rtol) <= lower <= exact
