# The public names. Each loads on first use.

from .branches import draw_branches as draw_branches
from .branches import draw_diagram as draw_diagram
from .branches import draw_phases as draw_phases
from .coevolution import draw_echo_chambers as draw_echo_chambers
from .compass import angle_label as angle_label
from .compass import group_legend as group_legend
from .compass import polar_histogram as polar_histogram
from .compass import stacked_histograms as stacked_histograms
from .consensus import draw_schedules as draw_schedules
from .consensus import mark_unsettled as mark_unsettled
from .consensus import member_label as member_label
from .consensus import r_against as r_against
from .consensus import r_against_time as r_against_time
from .consensus import r_map as r_map
from .interventions import draw_interventions as draw_interventions
from .marks import mark_special as mark_special
from .noise import draw_noise as draw_noise
from .overview import draw_overview as draw_overview
from .phase_regions import phase_panels as phase_panels
from .projection import Plane as Plane
from .projection import mean_against as mean_against
from .style import COLORS as COLORS
from .style import LABELS as LABELS
from .style import legend as legend
from .style import new_figure as new_figure
from .survey import draw_survey as draw_survey
