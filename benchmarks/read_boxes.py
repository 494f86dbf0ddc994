"""Time and peak memory of reading a large table of boxes, and of rounding all its rows.

    python benchmarks/read_boxes.py --rows 10000000

The table has the columns x_lo, x_hi, y and z, of random doubles; in CSV, of 16 or 17 digits.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

STEP = 2**16


def write(path: Path, rows: int) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    x, y, z = np.random.default_rng(0).random((3, rows))
    columns = {"x_lo": x, "x_hi": x + 1e-6, "y": y, "z": z}
    if path.suffix == ".npz":
        np.savez(path, **columns)
    elif path.suffix == ".csv":
        pyarrow.csv.write_csv(pa.table(columns), path)
    else:
        pyarrow.parquet.write_table(pa.table(columns), path, row_group_size=rows)


def read(path: Path) -> None:
    from flowcert_core.boxes.files import read_boxes

    started = time.process_time()
    table = read_boxes(path)
    loaded = time.process_time()
    for start in range(0, table.count, STEP):
        table.bounds(start, min(start + STEP, table.count))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{path.suffix:9}{table.count:,} rows, {path.stat().st_size >> 20} MiB: "
        f"read in {loaded - started:.1f} s of CPU, "
        f"rounded in {time.process_time() - loaded:.1f} s, peak {peak:.0f} MiB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10**7)
    rows = parser.parse_args().rows
    for suffix in (".csv", ".npz", ".parquet"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "boxes" + suffix)
            # Each step has a process of its own, so that the peak is the reader's alone.
            for step, args in ((write, (path, rows)), (read, (path,))):
                process = multiprocessing.get_context("spawn").Process(target=step, args=args)
                process.start()
                process.join()
                if process.exitcode:
                    raise SystemExit(f"{step.__name__} failed for {suffix}")


if __name__ == "__main__":
    main()
