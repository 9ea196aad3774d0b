"""The estimates of an oscillation, one file each. Every table and column is made from this list."""

from sbmlosc.verdict.estimates._limit_cycle import LIMIT_CYCLE
from sbmlosc.verdict.estimates._linear_noise import LINEAR_NOISE
from sbmlosc.verdict.estimates._master_equation import MASTER_EQUATION
from sbmlosc.verdict.estimates._normal_form import NORMAL_FORM
from sbmlosc.verdict.estimates._polar_ode import POLAR_ODE
from sbmlosc.verdict.estimates._protocol import QUANTITIES as QUANTITIES
from sbmlosc.verdict.estimates._sampled import SAMPLED

# Of those with a merit, the first that has a number is the one to trust. Of those that see a
# rhythm, the last gives its figures, unless an earlier one is exact.
ESTIMATORS = [LIMIT_CYCLE, POLAR_ODE, LINEAR_NOISE, NORMAL_FORM, MASTER_EQUATION, SAMPLED]
