"""The thresholds that a verdict hangs on, with their reasons. Those of spectra are in `spectra`.

Each is a pure number: a ratio, a count, or a multiple of the model's own time scale. So no answer
depends on the unit of time. The tolerances of numerical methods stand beside those methods.
"""

# The ODE's long run

# A slow process looks like rest at first. So rest is believed only after this many of the model's
# typical, and of its slowest, response times.
QUIET_AFTER_TYPICAL, QUIET_AFTER_SLOWEST = 1e7, 1e3
# What still creeps this many times later than that will not start to oscillate.
FARTHEST = 1e4
# A variable moves if its range passes these shares of its level and of its peak: a hundred and a
# thousand times the solver's error, which adds up over many steps.
MOVES_OF_LEVEL, MOVES_OF_PEAK = 1e-5, 1e-6
# Nor does it move by less than this share of its start, a hundred times the absolute tolerance.
MOVES_OF_START = 1e-10
# Times through its range and back. An overshoot and its return make fewer.
FEWEST_SWINGS = 2.5
# A path repeats if it comes back to within this share of its range, which allows for coarse steps.
RETURNS_WITHIN = 0.03
# It has settled on that cycle if its means and period have changed by less than this share since.
STEADY_CYCLE = 0.002
# A swing lasts if its range keeps this share from one quarter of the run to the next.
UNDAMPED = 0.9
# No population rises by this factor and then levels off.
UNBOUNDED = 1e40
# Chaos needs nearby paths to part by this many e-folds in each half of the measurement. On a torus
# they part only in proportion to time, and by chance within a spike.
CHAOTIC_E_FOLDS = 8.0
# Near a heteroclinic cycle each round takes longer than the last, by a fixed factor above 1.
SLOWING = 1.15
# An orbit that attracts by less than this in a turn, about a centre, is one of a neutral family.
NEUTRAL_MULTIPLIER = 0.99
# A drive has a period if its value, one period later, differs by under this share of its swing;
# or if a sinusoid of that period makes up this share of it.
IN_STEP = 0.15

# Rhythms

# If runs show no peak near an ODE's cycle, noise may have sped it up by as much as this.
MOST_SPEED_UP = 4.0

# Where theory holds

# First-order phase diffusion needs periods that vary by under 7 %, which is this Q. At Q = 23 the
# Brusselator's is already 65 % off.
LEAST_FIRST_ORDER_Q = 30.0
# It also needs most of the noise to come from reactions among more than a few individuals.
FEW_INDIVIDUALS, MOST_NOISE_FROM_FEW = 10.0, 0.1
# Linear noise needs a spread below this share of the mean, unless all rates are linear.
WIDEST_LINEAR_SPREAD = 1.0
# Its Q also needs the cubic term to change the damping, at first order, by under this share.
MOST_EXTRA_DAMPING = 0.5
# The normal form needs a mode that grows or decays by under this share of its frequency, and a
# cubic term that moves it by under this share. Beyond that, distances are off by 10 % and more.
NEAR_HOPF, STRONGEST_CUBIC = 0.35, 0.2
# It also needs a second harmonic below this share of the first, and amplitudes below this multiple
# of the populations at rest.
STRONGEST_HARMONIC, WIDEST_SWING = 0.4, 1.25
# It replaces the simpler theories where it changes their period or their Q by these shares.
PERIOD_CORRECTION, QUALITY_CORRECTION = 0.01, 0.05
# About a driven cycle, a mode with this Q stands as clear of its surroundings as a peak must.
LEAST_FLOQUET_Q = 1.5
# An excitable model answers a push of this many standard deviations, which noise gives now and
# then, with an excursion of this many, which no linear response reaches.
PUSH, EXCURSION = 4.0, 15.0
# Noise reaches a trigger within this many standard deviations.
TRIGGER_REACH = 6.0

# Runs

# Fewer survivors than this are a chosen few, and no estimate.
FEWEST_SURVIVORS = 12
# It takes this many to say that a peak which linear noise predicts is not there.
FEWEST_TO_OVERTURN = 32
# A rhythm must outlive this many cycles to be one.
FEWEST_CYCLES_ALIVE = 3.0
# Runs have not levelled off if their halves differ by this many standard errors, and this share.
TREND_ERRORS, TREND_SHARE = 3.5, 0.02
# A sampled spread this many times that of linear noise is a sign of spikes or switching.
BEYOND_LINEAR = 2.0
# Runs go on until Q is known to this share.
QUALITY_ERROR = 0.15
# A Q that is less sure than this gives way to another within its interval. Near a Hopf point, that of
# theory is off by up to 44 %.
VAGUE_QUALITY = 0.5
# And until the share of the variance that is in step with a drive is known to this.
IN_STEP_ERROR = 0.02

# Across sizes

# No runs are made where the spread is below this share of each mean, or the normal form's swing
# below this share; or on a cycle with this Q, at which the Brusselator's is within 10 %.
NARROW_SPREAD, GENTLE_SWING, SURE_FIRST_ORDER_Q = 0.15, 0.5, 100.0
# Nor at a typical population this large, though some rare species may still have a wide spread.
LARGE_POPULATION = 1e4
# A cycle beside a stable point must also be this many standard deviations away, since the edge of
# its basin can be far nearer than the cycle is.
OUT_OF_REACH = 50.0
# The sizes start where the largest population is this, and end where the typical one is this, which
# stands for the ODE's limit. If theory does not hold even there, they go on as far as this.
FEWEST_AT_A_SIZE, LIMIT_POPULATION, MOST_AT_A_SIZE = 3.0, 1e6, 1e10
# One size is more regular than another if its Q is higher by this factor, beyond their intervals.
MORE_REGULAR = 1.1


# A chain stands for a delay if its output is this close to the true past, as a share of the swing.
DELAY_DEFECT = 1e-3
# And if feedback at the frequencies that it misses is this weak. A gain of 1 could sustain a
# rhythm, and the variance there changes by about the gain's square.
DELAY_GAIN = 0.2


# Two settings of an approximate method that differ by more than this may both be far from the limit.
LARGEST_BIAS = 0.15
