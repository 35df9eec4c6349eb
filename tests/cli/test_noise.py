import pytest

CAMPS = "orientation.phi0=0"


@pytest.mark.parametrize(
    ("command", "words"),
    {
        "temperature=-0.1": "0 or more",
        "temperature=[0.1,-1]": "0 or more",
        "temperature=hot": "not a number",
        "temperature=0.1 model=ott_antonsen": "use model=fokker_planck",
        "model=fokker_planck": "temperature=0.2",
        "model=fokker_planck temperature=0:1:3": "every value above 0",
        "model=fokker_planck temperature=0.1 model.modes=2.5": "whole number",
        "model=fokker_planck temperature=0.1 N=10": "N has no effect",
        "model=fokker_planck temperature=0.1 solver.step=0.1": "solver=rk4",
        "model=fokker_planck temperature=0.1 model.modes=3": "model.modes=",
        "model=fokker_planck temperature=1e-9": "model=ott_antonsen",
        "temperature=0.1 solver=dopri5": "solver=auto",
        "temperature=0.1 solver.method=bosh3": "solver=auto",
        "temperature=0.1 solver.rtol=1e-3": "solver.step",
        "temperature=ramp(0.1,-1,10)": "negative",
        "+model.temperature=0.1": "Set temperature instead",
        "experiment=sweep temperature=ramp(0,1,10)": "experiment=simulate",
        "experiment=fit model=fokker_planck": "has no noise",
        "experiment=paper temperature=0.1": "no effect on any",
    }.items(),
)
def test_a_mistake_with_noise_names_its_fix(cli, command, words):
    run = cli(command, code=1)
    assert words in run.err
    assert len(run.err.splitlines()) <= 4
    assert not run.folder.exists()
