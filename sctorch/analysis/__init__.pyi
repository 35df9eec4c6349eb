# The public names. Each loads on first use.

from .additions import add_echo_chambers as add_echo_chambers
from .additions import add_last_variables as add_last_variables
from .additions import add_topics as add_topics
from .animation import add_animation as add_animation
from .critical_axis import add_axis_and_spectrum as add_axis_and_spectrum
from .diagrams import Bifurcations as Bifurcations
from .finite_size import FiniteSize as FiniteSize
from .fit_text import fit_page as fit_page
from .formulas import closed_forms as closed_forms
from .four_clusters import FourClusters as FourClusters
from .instabilities import growth_curves as growth_curves
from .intervention_text import intervention_page as intervention_page
from .noisy_clusters import NoisyClusters as NoisyClusters
from .onset import Onset as Onset
from .phase_plane import PhasePlane as PhasePlane
from .predictions import draw_over_run as draw_over_run
from .predictions import draw_over_sweep as draw_over_sweep
from .samples import Sampler as Sampler
from .samples import distinct as distinct
from .simulated_phases import phases_from_three_starts as phases_from_three_starts
from .step_bias import StepBias as StepBias
from .survey import survey_findings as survey_findings
from .survey_text import describe_survey as describe_survey
from .survey_text import survey_page as survey_page
from .waves import first_wave as first_wave
from .waves import second_wave as second_wave
