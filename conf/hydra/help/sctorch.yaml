app_name: sctorch
header: "sctorch: the social compass model of depolarisation"
footer: "Hydra's own options: sctorch --hydra-help"
template: |
  ${hydra.help.header}

  Common commands
    sctorch                                       one run: r against time
    sctorch orientation.phi0=pi/7 K=1.3 N=12120   change any setting
    sctorch experiment=paper                      the paper's eight figures, checked against theory
    sctorch experiment=theory                     K_c, growth rate, axis and order of the transition
    sctorch experiment=sweep K=0:3:151            steady r at 151 values of K, as one batch
    sctorch experiment=sweep direction=both       K up and down, for hysteresis
    sctorch experiment=sweep population=two_community model=ott_antonsen K=0:10:101 mu=0:1:51
    sctorch experiment=bifurcation                every steady state and cycle against K, or any key
    sctorch experiment=phase_diagram              the stable states over K and mu, or any two keys
    sctorch experiment=sweep temperature=0.3      noisy agents: the average r, with its error
    sctorch model=fokker_planck temperature=0.3   the same noise in an infinite population
    sctorch experiment=noise                      the phases over K and T, checked against agents and theory
    sctorch experiment=finite_size                fluctuations over K and N, or escape times
    sctorch experiment=echo_chambers              hysteresis from ties that weaken
    sctorch ties.homophily=0.6 anchors.share=0.3  ties and convictions that evolve
    sctorch orientation=hypercube orientation.topics=5     more than two topics
    sctorch experiment=topics                     the jump to consensus vanishes at five topics
    sctorch experiment=sweep population=survey    the example survey, ANES 1996
    sctorch experiment=codebook path=poll.sav search=immigra     find columns by their labels
    sctorch population=survey population.path=poll.csv population.x=q1 population.y=q2 'population.scale=[1,7]'
    sctorch experiment=survey                     a report on a survey, with intervals
    sctorch experiment=fit                        K and mu from observations
    sctorch experiment=intervene                  the cheapest ways to consensus
    sctorch 'K=pulse(1.8,4,duration=15)'          a coupling that changes with time
    sctorch coupling=network coupling.path=edges.txt K=2
    sctorch population=nodes coupling.path=blogs.gml population.x=value 'population.scale=[0,1]' keep_agents=true
    sctorch coupling._target_=my_module.MyCoupling 'K=[1,2,3]'
    sctorch -m seed=0,1,2 K=1,2                   a separate job for each combination
    sctorch -m experiment=sweep K=0:3:1000 split=8 hydra/launcher=joblib     or submitit_slurm
    sctorch population=survey --help              the keys that go with a choice

  Each run writes summary.json, data.nc, data.csv and figures into a new folder, or into hydra.run.dir=FOLDER.
  The same command into the same folder computes only what is missing.

  Choices (group=option)
  $APP_CONFIG_GROUPS
  Settings (key=value)
  $CONFIG
  ${hydra.help.footer}
