import itertools

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import assert_tight, entropy, gaussian, h, unitary

import qkdrate
from qkdrate import Channel, Experiment, Measurement, Outcome, Protocol, Signal, Source
from qkdrate.physics._unbiased import most_bases, unbiased_bases

KETS = {
    (name, bit): ket
    for name, pauli in {"Z": qutip.sigmaz(), "X": qutip.sigmax(), "Y": qutip.sigmay()}.items()
    for bit, ket in enumerate(pauli.eigenstates(sort="high")[1])
}
SOURCE = Source(Signal(ket, 1 / 6, bit, basis) for (basis, bit), ket in KETS.items())
METER = Measurement(Outcome(ket.proj() / 3, bit, basis) for (basis, bit), ket in KETS.items())


def same_basis(bit, bases):
    return bit if bases[0] == bases[1] else None


@pytest.mark.parametrize("form", [qutip.to_super, qutip.to_choi, qutip.to_chi, qutip.to_kraus])
def test_a_channel_in_any_form_gives_the_statistics_of_qutip(form):
    channel = qutip.rand_super_bcsz(2, seed=1)
    found = Protocol(SOURCE, METER, same_basis).simulate(form(channel))
    expected = [
        [qutip.expect(b.proj(), channel(a.proj())) for b in KETS.values()] for a in KETS.values()
    ]
    assert_allclose(found, np.array(expected).real / 18, atol=1e-12)


def test_a_superoperator_between_dimensions():
    lossy = sum(qutip.sprepost(k, k.dag()) for k in map(qutip.Qobj, Channel.loss(0.3).kraus))
    image = sum(k @ np.full((2, 2), 0.5) @ k.conj().T for k in Channel(lossy).kraus)
    assert_allclose(image, [[0.15, 0.15, 0], [0.15, 0.15, 0], [0, 0, 0.7]], atol=1e-14)


def test_an_entangled_state_gives_the_statistics_of_qutip():
    state, channel = qutip.rand_dm([2, 2], seed=2), qutip.rand_super_bcsz(2, seed=3)
    found = Protocol(METER, METER, same_basis).simulate(qutip.qeye(2), channel, state=state)
    arrived = qutip.super_tensor(qutip.to_super(qutip.qeye(2)), channel)(state)
    expected = [
        [qutip.expect((a & b).proj(), arrived) for b in KETS.values()] for a in KETS.values()
    ]
    assert_allclose(found, np.array(expected).real / 9, atol=1e-12)


@given(st.integers(0, 1000), st.integers(2, 4), st.booleans())
def test_an_explicit_attack_never_knows_more_than_the_bound_allows(seed, count, reverse):
    """Eve holds the environment of a random channel, and H(Z|E) is computed from her states."""
    rng = np.random.default_rng(seed)
    kets = [ket / np.linalg.norm(ket) for ket in gaussian(rng, (count, 2), True)]
    chances = rng.dirichlet(np.full(count, 3))
    isometry = unitary(rng, 6)[:, :2].reshape(3, 2, 2)  # Eve, Bob, input
    source = Source(Signal(k, p, x) for x, (k, p) in enumerate(zip(kets, chances, strict=True)))
    protocol = Protocol(
        source, METER, lambda value, heard: value % 2, key_holder="bob" if reverse else "alice"
    )
    rate = qkdrate.key_rate(Experiment(protocol, protocol.simulate(isometry)))

    unknown = 0
    for basis in "ZXY":
        eve = np.zeros((2, 3, 3), dtype=complex)
        for x, bit in itertools.product(range(count), (0, 1)):
            vector = isometry @ kets[x] @ KETS[basis, bit].full().ravel().conj()
            eve[bit if reverse else x % 2] += chances[x] / 3 * np.outer(vector, vector.conj())
        unknown += entropy(eve[0]) + entropy(eve[1]) - entropy(eve.sum(axis=0))
    assert rate.entropy <= unknown + 1e-12
    if count == 4:  # the statistics then determine the channel
        assert rate.entropy == pytest.approx(unknown, rel=1e-4)


def test_mixed_signals_are_purified_by_the_sender():
    """Noise that Alice adds herself is hidden from Eve, so only the leak grows."""
    noisy = Source(
        Signal(0.9 * ket.proj() + 0.05 * qutip.qeye(2), 1 / 6, bit, basis)
        for (basis, bit), ket in KETS.items()
    )
    protocol = Protocol(noisy, METER, same_basis)
    rate = qkdrate.key_rate(Experiment(protocol, protocol.simulate()))
    assert_tight(rate.entropy, 1 / 3, 1e-5)
    assert rate.leak == pytest.approx(h(0.05) / 3)


def test_own_constraints_replace_the_table():
    protocol = Protocol(SOURCE, METER, lambda bit, bases: bit if bases == ("Z", "Z") else None)
    statistics = protocol.simulate(Channel.depolarising(0.2))
    sent = np.eye(6)
    error = sum(protocol.observable(np.diag(sent[2 + b]), KETS["X", 1 - b].proj()) for b in (0, 1))
    constraints = [qkdrate.Equal(3 * error, 0.1)]
    rate = qkdrate.key_rate(Experiment(protocol, statistics, constraints=constraints))
    assert_tight(rate.entropy, (1 - h(0.1)) / 9)


def test_statistics_that_no_channel_gives_are_infeasible():
    protocol = Protocol(SOURCE, METER, same_basis)
    transposed = protocol.simulate()[[0, 1, 2, 3, 5, 4]]
    with pytest.raises(qkdrate.InfeasibleError):
        qkdrate.key_rate(Experiment(protocol, transposed))


@pytest.mark.parametrize("d", [2, 3, 4, 6, 8, 9, 12, 16])
def test_the_bases_are_orthonormal_and_unbiased(d):
    bases = unbiased_bases(d, most_bases(d))
    assert len(bases) == {6: 3, 12: 4}.get(d, d + 1)
    for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(bases), 2):
        assert_allclose(abs(a @ b.conj().T) ** 2, np.eye(d) if i == j else 1 / d, atol=1e-12)


PROTOCOL = Protocol(SOURCE, METER, same_basis)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: Source([Signal([1, 0], 0.5)]), "sum to 0.5"),
        (lambda: Source([Signal([1, 1], 1)]), r"signals\[0\] is not normalised"),
        (lambda: Source([Signal([1, 0], 0.5), Signal([1, 0, 0], 0.5)]), "has dimension 3"),
        (lambda: Source([Signal(np.diag([2, -1]), 1)]), "not positive"),
        (lambda: Measurement([Outcome(np.diag([1, 0]))]), "no detection"),
        (
            lambda: Measurement([Outcome(np.diag([2, 1])), Outcome(np.diag([-1, 0]))]),
            "not positive",
        ),
        (lambda: Channel([np.eye(2) / 2]), "does not preserve the trace"),
        (lambda: Channel.loss(2), "between 0 and 1"),
        (lambda: Channel.loss(0.5).then(Channel.loss(0.5)), "cannot be followed"),
        (lambda: Protocol(SOURCE, SOURCE, same_basis), "relay"),
        (lambda: Protocol(SOURCE, METER, lambda bit, bases: None), "discards every round"),
        (lambda: PROTOCOL.simulate(Channel.loss(0.5)), "dimension 3 arrive"),
        (lambda: Experiment(PROTOCOL, np.ones((6, 6))), "sum to 36"),
        (lambda: Experiment(PROTOCOL, np.ones((2, 2)) / 4), "need 6×6"),
        (lambda: Experiment(PROTOCOL, PROTOCOL.simulate(), f_ec=0.9), "Shannon limit"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(qkdrate.InputError, match=message):
        call()
