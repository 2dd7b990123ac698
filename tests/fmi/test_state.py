import json
import pickle
import struct
import zlib

import pytest

from hosts import rig
from hosts.rig import OK, Fmu
from hosts.tapes import ORDER

each_fmu = pytest.mark.parametrize("name", ORDER)
each_method = pytest.mark.parametrize("method", ["robust", "paper"])
# Between two samples of the fitter's control period, and after the windows have filled.
SAVED_AT = 25.3

RESUME = """
import json, pathlib, sys
from hosts.rig import Fmu
results = []
for folder, state, tape in json.load(sys.stdin):
    fmu = Fmu(pathlib.Path(folder))
    assert fmu.load(bytes.fromhex(state)) == 0, fmu.log
    results.append(fmu.play(tape))
print(json.dumps(results))
"""


def half_way(recording):
    """An FMU that has played the first part of its tape, and the rest."""
    past, future = recording.split(SAVED_AT)
    fmu = Fmu(recording.folder).started()
    fmu.play(past)
    return fmu, future


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


@each_method
@each_fmu
def test_rollback_replays_bit_for_bit(recordings, method, name):
    recording = recordings[method][name]
    unbroken = Fmu(recording.folder).started().play(recording.tape)
    fmu, future = half_way(recording)
    state, outputs = fmu.state(), fmu.outputs()
    assert unbroken[-1] != outputs
    for _ in range(3):
        assert fmu.play(future) == unbroken[-len(future) :]
        assert fmu.call("SetFMUstate", state) == OK
        assert fmu.outputs() == outputs


@each_method
@each_fmu
def test_a_host_may_try_and_undo_every_step(recordings, method, name):
    folder, tape = recordings[method][name]
    tape = tape[:30]
    fmu, results = Fmu(folder).started(), []
    for step, (_, _, other_inputs) in zip(tape, reversed(tape), strict=True):
        state = fmu.state()
        fmu.play([(*step[:2], other_inputs)])
        assert fmu.call("SetFMUstate", state) == OK
        results += fmu.play([step])
    assert results == Fmu(folder).started().play(tape)


@each_method
def test_a_new_process_resumes_bit_for_bit(recordings, method):
    jobs, expected = [], []
    for recording in recordings[method].values():
        fmu, future = half_way(recording)
        jobs.append((str(recording.folder), fmu.save().hex(), future))
        expected.append(fmu.play(future))
    done = rig.python(RESUME, input=json.dumps(jobs))
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == expected


@pytest.mark.parametrize("solver", ["osqp", "cvxpy"])
@each_method
def test_other_solvers_roll_back_too(recordings, method, solver):
    folder, tape = recordings[method]["Controller"]
    fmu = Fmu(folder).started(solver=solver)
    fmu.play(tape[:6])
    state, first = fmu.save(), fmu.play(tape[6:12])
    assert fmu.load(state) == OK
    assert fmu.play(tape[6:12]) == first


@each_method
@pytest.mark.parametrize("start", [0.0, -50.0, 86_400.0])
def test_a_learned_estimator_resumes_at_another_time(recordings, method, start):
    recording = recordings[method]["Estimator"]
    fmu, future = half_way(recording)
    resumed = Fmu(recording.folder).started(start)
    assert resumed.get("S") != fmu.get("S")
    assert resumed.load(fmu.save()) == OK
    assert resumed.play(future, shift=start - future[0][0]) == fmu.play(future)


def test_a_state_from_before_initialisation_holds_the_parameters(either):
    fmu = Fmu(either["Controller"])
    fmu.set("u_start[2]", 0.25)
    state = fmu.save()
    fmu.started(**{"u_start[2]": 0.5}).step(0)
    assert fmu.load(state) == OK
    assert fmu.started().get("u[2]") == fmu.get("u_dispatch[2]") == [0.25]


def test_a_state_from_before_initialisation_leaves_inputs_unconnected(plain):
    first, second = Fmu(plain["Controller"]), Fmu(plain["Controller"])
    first.set("u_start[2]", 0.25)
    first.get("u")
    assert second.load(first.save()) == OK
    assert second.started(**{"u_start[2]": 0.5}).get("u_dispatch[2]") == [0.5]


def test_bad_bytes_are_refused_with_a_message_and_change_nothing(either, small):
    fmu, twin, bystander = (Fmu(either["Estimator"]).started() for _ in range(3))
    good = fmu.save()
    cases = [
        (b"", "not a gridhelm FMU state"),
        (pickle.dumps({"S": 1}), "not a gridhelm FMU state"),
        *((good[:size], "cut off") for size in (8, 19, 20, 500, len(good) - 1)),
        (good[:900] + bytes([good[900] ^ 1]) + good[901:], "damaged"),
        (good[:8] + struct.pack("<I", 99) + good[12:], "has format 99"),
        (sealed(good[:-4].replace(b'"<f8"', b'"|O8"')), "header is not valid"),
        (sealed(good[:-4].replace(b'"phase"', b'"phrse"')), "lacks phase"),
        (
            sealed(good[:-4].replace(b"model.clock.reached", b"model.clock.unknown")),
            "lacks model.clock.reached",
        ),
        (Fmu(either["Controller"]).started().save(), "from a Controller FMU"),
        (Fmu(small["Estimator"]).started().save(), "other sizes"),
    ]
    tape = [(0, 1, {"y[1]": 59.9}), (1, 1, {"y[1]": 59.95, "u[2]": 0.8})]
    fmu.play(tape[:1])
    for data, message in cases:
        assert fmu.load(data) == fmu.refused
        assert message in fmu.messages[-1]
    assert fmu.play(tape[1:])[-1] | {"message": ""} == twin.play(tape)[-1] | {"message": ""}
    assert bystander.get("message") == [b""]
    for instance in fmu, twin, bystander:
        instance.free()


def test_the_state_of_another_network_is_refused(plain, small):
    fmu = Fmu(plain["Grid"]).started()
    assert fmu.load(Fmu(small["Grid"]).started().save()) == fmu.refused
    assert "from another Grid" in fmu.log
