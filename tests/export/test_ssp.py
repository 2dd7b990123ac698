import graphlib
import importlib.util
import io
import os
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from lxml import etree

import gridhelm_cosim
from gridhelm_cosim import InputError, build, load_study
from gridhelm_cosim.export.ssp import master_step
from gridhelm_cosim.results.metrics import is_settled
from gridhelm_cosim.system import assemble
from gridhelm_cosim.system.control import targets
from hosts import rig
from support import gridhelm

SCHEMAS = Path(fmpy.__file__).parent / "ssp" / "schema"
FULL_LENGTH = bool(os.environ.get("GRIDHELM_FULL_LENGTH"))


@pytest.fixture(scope="module")
def libcosim(tmp_path_factory):
    """Runs a study's package from C with an empty environment, and gives y at the end of each period."""
    if not rig.LINUX:
        pytest.skip("the C hosts are for Linux")
    home = Path(importlib.util.find_spec("libcosimpy").origin).with_name("libcosimc")
    link = f"-L{home}", "-lcosimc", f"-Wl,-rpath,{home}"
    program = rig.compile_host("cosim_host.c", tmp_path_factory.mktemp("libcosim"), *link)

    def run(study, folder):
        package = build(study, folder, ssp=True, bind_python=True)[-1]
        with zipfile.ZipFile(package) as archive:
            testbed = fmpy.read_model_description(io.BytesIO(archive.read("resources/Testbed.fmu")))
        # What the Testbed is given has the study's units, whichever plant gives it.
        references = [
            item.valueReference for item in testbed.modelVariables if item.name.startswith("y_true[")
        ]
        done = rig.run(
            [program, package, study.periods, round(study.period * 1e9), "Testbed", *references], env={}
        )
        assert done.returncode == 0, done.stderr
        return np.loadtxt(io.StringIO(done.stdout))

    return run


def read_valid(package):
    """The package's XML files, each checked against the standard's schema."""
    schemas = {".ssd": "SystemStructureDescription.xsd", ".ssv": "SystemStructureParameterValues.xsd"}
    trees = {}
    with zipfile.ZipFile(package) as archive:
        for name in archive.namelist():
            if schema := schemas.get(Path(name).suffix):
                trees[Path(name).stem] = etree.fromstring(archive.read(name))
                etree.XMLSchema(file=str(SCHEMAS / schema)).assertValid(trees[Path(name).stem])
    return trees


def values(tree):
    return {parameter.get("name"): parameter[0].get("value") for parameter in tree.iter("{*}Parameter")}


def with_plant(fmus, ports=None, **changes):
    """`field` with our own Grid as the user's plant."""
    plant = {"fmu": str(fmus["Grid"]), "ports": ports or {}, "parameters": {"mode": "steady"}}
    return load_study("field", {"plant": plant, **changes})


@pytest.mark.parametrize("name", ["field", "paper"])
def test_libcosim_settles_within_20_percent_of_mosaik(libcosim, name, tmp_path):
    # Under libcosim the plant has three steps less to settle. On `field` the learning can amplify that until
    # the runs part, and then only medians over seeds compare. A steady plant leaves nothing to amplify.
    short = {"duration": 48, "grid.mode": "steady" if name == "field" else None}
    theirs, ours = [], []
    for seed in range(5 if FULL_LENGTH else 1):
        study = load_study(name, {"seed": seed} | ({} if FULL_LENGTH else short))
        y, result = libcosim(study, tmp_path), gridhelm_cosim.run(study)
        settled = is_settled(study, np.arange(1.0, study.periods + 1))
        theirs.append(np.sqrt(((y[settled] - targets(study)) ** 2).mean(axis=0)))
        ours.append(list(result.metrics["settled_error"].values()))
        if study.grid.mode == "steady":
            assert y[:10, 0] == pytest.approx(result.timeseries["frequency_hz"][:10].to_numpy(), abs=1e-6)
    shares = np.median(theirs, axis=0) / np.median(ours, axis=0)
    print(name, shares.round(2), "by seed:", np.divide(theirs, ours).round(2), sep="\n", flush=True)
    assert shares == pytest.approx(1, abs=0.2)


def test_a_package_has_the_same_links_as_a_run(libcosim, tmp_path):
    rough = {"measurements": {"jitter": 2, "loss": 0.2}, "setpoints": {"jitter": 1, "loss": 0.2, "lag": 1}}
    study = load_study("links", {"duration": 12, "grid.mode": "steady", "links": rough})
    ours = gridhelm_cosim.run(study).timeseries["frequency_hz"].to_numpy()
    assert libcosim(study, tmp_path)[:, 0] == pytest.approx(ours, abs=1e-6)


def test_a_users_plant_runs_with_its_scales(libcosim, bound_fmus, tmp_path):
    scales = {
        "y[5]": {"name": "y[5]", "scale": 0.5, "offset": 0.02},
        "u[2]": {"name": "u[2]", "scale": 1.1, "offset": -0.05},
    }
    study = with_plant(bound_fmus, scales, duration=3)
    y, ours = libcosim(study, tmp_path), gridhelm_cosim.run(study).timeseries
    assert y[:, [0, 4]] == pytest.approx(ours[["frequency_hz", "flow_4_9_pu"]].to_numpy(), abs=1e-4)
    with zipfile.ZipFile(tmp_path / "System.ssp") as archive:
        assert archive.read("resources/Plant.fmu") == bound_fmus["Grid"].read_bytes()


def test_the_package_has_what_omsimulator_needs_and_nothing_that_it_drops(fmus, tmp_path):
    """OMSimulator 2.1.3 was tried by hand; see docs/hosts.md."""
    study = with_plant(
        fmus, {"y[1]": {"name": "y[1]", "scale": 4.0}}, **{"plant.parameters": {}, "plant.step": 0.004}
    )
    trees = read_valid(build(study, tmp_path, ssp=True)[-1])
    structure = trees["SystemStructure"]
    place = "ssd:System/ssd:Annotations/ssc:Annotation[@type='org.openmodelica']/oms:Annotations"
    (master,) = structure.findall(f"{place}/oms:SimulationInformation/oms:FixedStepMaster", structure.nsmap)
    assert (master.get("description"), master.get("stepSize")) == ("oms-ma", "0.004")
    assert float(master.get("absoluteTolerance")) > 0 < float(master.get("relativeTolerance"))
    assert not list(structure.iter("{*}LinearTransformation"))
    assert values(trees["FromPlant"])["factor[1]"] == "0.25" and "ToPlant" not in trees
    assert not [string for tree in trees.values() for string in tree.iter("{*}String")]


def test_no_initial_value_depends_on_itself(tmp_path):
    """OMSimulator would take that for an algebraic loop."""
    package = build("links", tmp_path, ssp=True)[-1]
    structure, causes = read_valid(package)["SystemStructure"], {}
    for link in structure.iter("{*}Connection"):
        start, end = ((link.get(f"{side}Element"), link.get(f"{side}Connector")) for side in ("start", "end"))
        causes[end] = [start]
    with zipfile.ZipFile(package) as archive:
        for component in structure.iter("{*}Component"):
            name, fmu = component.get("name"), io.BytesIO(archive.read(component.get("source")))
            description = fmpy.read_model_description(fmu, validate=False)
            inputs = [item for item in description.modelVariables if item.causality == "input"]
            for unknown in description.initialUnknowns:
                direct = inputs if unknown.dependencies is None else unknown.dependencies
                causes[name, unknown.variable.name] = [(name, item.name) for item in direct]
    graphlib.TopologicalSorter(causes).prepare()


@pytest.mark.parametrize("name", ["field", "paper", "trip", "faults"])
def test_the_package_is_valid_and_each_input_has_one_source(name, tmp_path):
    structure = read_valid(build(name, tmp_path, ssp=True)[-1])["SystemStructure"]
    connectors = {"input": [], "output": []}
    for connector in structure.iter("{*}Connector"):
        component = connector.getparent().getparent().get("name")
        connectors[connector.get("kind")].append((component, connector.get("name")))
    starts, ends = (
        [(link.get(f"{end}Element"), link.get(f"{end}Connector")) for link in structure.iter("{*}Connection")]
        for end in ("start", "end")
    )
    assert sorted(ends) == sorted(connectors["input"])
    assert set(starts) == set(connectors["output"])
    assert dict(zip(ends, starts, strict=True))["Controller", "pv_curve[2,3]"] == (
        "PVFitter_8",
        "pv_curve[3]",
    )


def test_offsets_keep_the_order_and_each_instance_has_its_own_values(tmp_path):
    trees = read_valid(build(load_study("field", {"der[5].rating": 0.75, "seed": 7}), tmp_path, ssp=True)[-1])
    (algorithm,) = trees["SystemStructure"].iter("{*}FixedStepAlgorithm")
    assert algorithm.get("baseStepSize") == "0.01"
    offsets = [
        values(trees[name])["offset"] for name in ("PVFitter_1", "PVFitter_8", "Estimator", "Controller")
    ]
    assert offsets == ["0.01", "0.01", "0.01", "0.02"]
    assert (values(trees["Testbed"])["delay"], values(trees["Testbed"])["seed"]) == ("0.02", "7")
    assert [values(trees[f"PVArray_{bus}"])["rating"] for bus in (1, 8)] == ["1.0", "0.75"]


@pytest.mark.parametrize(
    ("period", "samples", "step"), [(1, 1, 0.01), (1, 10, 0.005), (0.1, 5, 0.001), (1, 7, 0.007142857)]
)
def test_the_step_is_small_beside_period_and_tick(period, samples, step):
    assert master_step(assemble(load_study("field", {"period": period, "fitter.samples": samples}))) == step


def test_the_command_packs_measured_irradiance_and_is_reproducible(tmp_path):
    rows = "".join(f"{time},100,{500 + time}\n" for time in range(60))
    (tmp_path / "sun.csv").write_text(f"time,east,west\n{rows}")
    options = "--irradiance", "sun.csv", "--columns", "west", "--start", 10, "--duration", 30
    done = gridhelm("build", "--ssp", "--out", "a", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    irradiance = {"irradiance.file": tmp_path / "sun.csv", "irradiance.columns": ["west"]}
    study = load_study("field", {**irradiance, "irradiance.start": "10", "duration": 30})
    package = build(study, tmp_path / "b", ssp=True)[-1]
    assert package.read_bytes() == (tmp_path / "a" / "System.ssp").read_bytes()
    assert read_valid(package)["SystemStructure"].find("{*}DefaultExperiment").get("stopTime") == "30.0"
    inner = rig.unpack(package, tmp_path / "ssp") / "resources" / "Testbed.fmu"
    assert rig.Fmu(rig.unpack(inner, tmp_path / "Testbed")).started().get("irradiance") == [510, 510]


def test_the_studys_text_stays_text(tmp_path):
    study = load_study("field", {"name": '<a b="&">é', "description": "bell\a"})
    structure = read_valid(build(study, tmp_path, ssp=True)[-1])["SystemStructure"]
    assert structure.get("description") == '<a b="&">é: bell '


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "pi"}, "method: pi is not an FMU"),
        ({"plant.parameters": {"mode": "\x00"}}, "plant.parameters.mode: .* cannot be written"),
        ({"plant.ports": {"y[2]": "status"}}, r"cannot convert status \(Integer\) to y_true"),
    ],
)
def test_what_a_package_cannot_hold_is_refused_before_writing(fmus, changes, message, tmp_path):
    study = load_study("field", changes) if "method" in changes else with_plant(fmus, **changes)
    with pytest.raises(InputError, match=message):
        build(study, tmp_path / "out", ssp=True)
    assert not (tmp_path / "out").exists()
