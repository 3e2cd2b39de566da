"""What every estimator shares: the base class, output and caching."""

from ._base import Estimator, all_or_nothing, draw_seed, explain_singular, seeded, unwrap
from ._caching import cached
from ._constraints import HasMethods, Interval, StrOptions
from ._options import changed_options, idle_options, warn_idle
from ._output import ClusterTransformerMixin, SampleTransformerMixin
