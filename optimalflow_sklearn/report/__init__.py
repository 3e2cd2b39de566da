"""One self-contained HTML page about a run."""

from ._gate_views import is_unusual, outlier_scores, rank_gates
from ._page import TITLE, write_page
from ._plots import BINS, as_bytes, describe_plot, from_bytes, in_units
from ._record import Record, drawing_record, gates_record, sample_record
from ._report import check_report_path, write_report
from ._settings import describe_method, model_settings

__all__ = ["write_report"]
