import subprocess
import sys

import pytest
import torch

# Each command, and words that its error must hold. None of these needs torch.
CONFIG_MISTAKES = {
    "K=abc": "not a number",
    "K=nan": "not finite",
    "K=[1,inf]": "not finite",
    "K=0:3": "start:stop:count",
    "K=1,2": "add -m",
    "K=[1,": "Cannot read",
    "N=0": "whole number",
    "orientation.phi0=pie": "not a number",
    "kik=1": "Did you mean 'kick'",
    "orientation.phi=1": "Did you mean 'orientation.phi0'",
    "population=survy": "Did you mean 'survey'",
    "solver.step=0.1": "It goes with solver=euler or",
    "direction=up": "experiment=sweep",
    "noise=0.3": "experiment=fit. The noise on the agents' angles is set by 'temperature'",
    "T=0.3": "'temperature'",
    "population.path=poll.csv": "population=survey",
    "engine=fast": "not known",
    "--multirn": "Did you mean '--multirun'",
    "μ=0.3": "mu has no effect",
    "+colour=red": "colour has no effect",
    "model=ott_antonsen N=10": "N has no effect",
    "initial.radius=0.5": "model=ott_antonsen",
    "population=survey orientation=uniform": "orientation has no effect",
    "population=communities coupling.matrix=[[1]] mu=1": "coupling.matrix is given",
    "experiment=sweep keep_states=true": "keep_states has no effect",
    "population=survey population.path=poll.csv": "population.x=COLUMN",
    "coupling=block coupling.matrix=[[1+2k]]": "0.5+0.2j",
    "coupling=block coupling.matrix=[[infj]]": "not finite",
    "K=1+2j": "not a number",
    "coupling=low_rank": "coupling.U and coupling.V",
    "coupling=degree_mean_field coupling.shares=[1]": "each of 2 degrees",
    "coupling=degree_mean_field coupling.degrees=[0,1] coupling.exponent=2": "from 1",
    "coupling=degree_mean_field coupling.shares=[1,1] coupling.exponent=2": "Remove one",
    "hydra/launcher=joblib": "Add -m",
    "-m experiment=sweep split=2,3": "one whole number",
}
MODEL_MISTAKES = {
    "conviction.rho=-1": "rho",
    "orientation=clusters orientation.weights=[1,-1]": "weights",
    "experiment=intervene population=drawn orientation.phi0=[0,1]": "multirun",
    "population=communities coupling.matrix=[[1,0],[0,1]]": "groups",
    "coupling=two_community": "group",
    "coupling=block": "only one",
    "coupling=low_rank coupling.U=[1,2] coupling.V=[1,2]": "for each group",
    "solver=euler solver.step=2": "unstable",
    "coupling._target_=nowhere.Ring": "cannot be loaded",
    "population=survey population.x=selfRL": "selfLR",
    "population=survey population.path=no.csv population.x=a population.y=b": "no.csv",
    "experiment=sweep K=1 direction=up": "one value of K",
    "experiment=sweep split=2": "Add -m",
    "experiment=sweep split=2 part=0 direction=up": "carried along K",
    "experiment=sweep population=two_community K=0:1:1000000 mu=0:1:100000": "memory",
    "N=1e13": "memory",
    "population=two_community K=0:1:100000 mu=0:1:100000": "memory",
    f"device=cuda:{torch.cuda.device_count()}": "device=cpu",
}


@pytest.mark.parametrize(("command", "words"), (CONFIG_MISTAKES | MODEL_MISTAKES).items())
def test_a_mistake_gets_a_short_error_and_leaves_nothing(cli, command, words):
    run = cli(command, code=1)
    assert words in run.err
    assert len(run.err.splitlines()) <= 4
    assert not run.folder.exists()


def test_help_and_config_mistakes_import_no_slow_library(tmp_path):
    commands = ["--help", "K=abc", "N=0", "mu=0.3", "kik=1", "population=survy", "population=survey N=5"]
    script = (
        "import sys; from sctorch.cli.main import main\n"
        f"statuses = [main(command.split()) for command in {commands}]\n"
        "print(statuses, [name for name in ('torch', 'pandas', 'matplotlib') if name in sys.modules])"
    )
    out = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stdout
    assert "experiment=sweep" in out
    assert out.splitlines()[-1] == "[0, 1, 1, 1, 1, 1, 1] []"


@pytest.mark.parametrize(("fault", "code"), [(KeyboardInterrupt(), 130), (OSError("No space left"), 1)])
def test_a_fault_while_writing_keeps_the_earlier_result(cli, monkeypatch, fault, code):
    def fail(figure, stem):
        raise fault

    folder = cli("N=8 t_end=1").folder
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.setattr("sctorch.store.write.save_figure", fail)
    cli("N=8 t_end=2", code=code, figures=True, keep=True)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_a_users_file_is_not_overwritten(cli, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/data.csv").write_text("mine")
    assert "would be overwritten" in cli("N=8", code=1, keep=True).err
    assert (tmp_path / "out/data.csv").read_text() == "mine"
