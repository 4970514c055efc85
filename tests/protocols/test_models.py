import pytest
from oracles import STUDIES, assert_tight, h

import qkdrate
from qkdrate import Model, Parameter, key_rate

EXAMPLE = STUDIES / "three_state.py"


def test_the_worked_example_matches_the_three_state_rate():
    assert_tight(key_rate(EXAMPLE, qber=0.03, loss_db=10).entropy, 0.025 * (1 - h(0.03)))
    assert 0 < key_rate(EXAMPLE, qber=0.03, signals=1e8).rate < key_rate(EXAMPLE, qber=0.03).rate


def test_another_package_registers_a_protocol(tmp_path, monkeypatch):
    (tmp_path / "lab_protocols.py").write_text(
        EXAMPLE.read_text(encoding="utf-8"), encoding="utf-8"
    )
    metadata = tmp_path / "lab-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[qkdrate.protocols]\nthree-state = lab_protocols:THREE_STATE\nbroken = nowhere:X\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "three-state" in qkdrate.protocol_names()
    assert_tight(key_rate("three-state").lower, 0.25)
    with pytest.raises(qkdrate.InputError, match="failed to load"):
        qkdrate.model("broken")


def test_a_fault_in_a_users_file_is_located(tmp_path):
    (tmp_path / "mine.py").write_text("import qkdrate\nqkdrate.Channel.loss(7)\n")
    with pytest.raises(qkdrate.InputError, match=r"mine.py, line 2: .*transmittance=7"):
        qkdrate.model(tmp_path / "mine.py")


@pytest.mark.parametrize("name", qkdrate.protocol_names())
def test_every_protocol_is_documented_and_has_a_study(name):
    model = qkdrate.model(name)
    assert model.assumptions
    assert all(parameter.description for parameter in model.parameters)
    assert (STUDIES / f"{name}.toml").exists()
    assert key_rate(name).rate > 0


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: key_rate("bb48"), "did you mean 'bb84'"),
        (lambda: key_rate("bb84", qbr=0.1), "bb84 has no parameter 'qbr'; did you mean 'qber'"),
        (lambda: key_rate("bb84", qber=5), "qber=5 is above 0.5; write 0.05 or 5%"),
        (lambda: key_rate("bb84", qber=float("nan")), "not a finite number"),
        (lambda: key_rate("bb84", qber="much"), "needs a number"),
        (lambda: key_rate("bb84", qber=[0, 0.1]), "need a sweep"),
        (lambda: key_rate("bb84", loss_db=-1), "below 0"),
        (lambda: key_rate("bb84", loss_db=1, distance_km=1), "not both"),
        (lambda: key_rate("mub", d=2.5), "whole number"),
        (lambda: key_rate("mub", d=6, bases=4), "above 3"),
        (lambda: key_rate("dmcv", signals=1e9), "no finite-size analysis"),
        (lambda: key_rate("decoy-bb84", decoys=[0.5]), "must all differ"),
        (lambda: Parameter("rtol", 0, ""), "cannot name a parameter"),
        (lambda: Parameter("x", 2, ""), "above 1"),
        (lambda: key_rate(Model("m", "", lambda: 1)), "must return a qkdrate.Experiment"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(qkdrate.InputError, match=message):
        call()
