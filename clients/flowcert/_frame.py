"""A certificate as a pandas data frame."""

from typing import TYPE_CHECKING

from flowcert._progress import warn_of
from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate.arrow_rows import to_table
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.results import Floats, Results
from flowcert_engine.picture.views import Subject

if TYPE_CHECKING:
    from pandas import DataFrame


def data_frame(head: Head, results: Results, table: BoxTable | None) -> "DataFrame":
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("to_pandas needs pandas: run `pip install pandas`") from error

    subject, inputs = Subject.of_certificate(head, table), dict[str, Floats]()
    if subject.boxes is None:
        warn_of(["The inputs are left out: JSON holds only the hash of a long table of boxes."])
    else:
        lo, hi = subject.boxes.bounds_at(results.index)
        for column, name in enumerate(subject.inputs):
            inputs |= {f"{name}.lo": lo[:, column], f"{name}.hi": hi[:, column]}
    outcomes = to_table(head.layout, results).to_pandas().set_index("index")
    return pd.concat([pd.DataFrame(inputs, outcomes.index), outcomes], axis=1)
