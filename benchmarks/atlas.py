"""Ten million cells in zarr: fitted, predicted and written back by two workers of 2 GiB each."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import anndata
import numpy as np
import zarr
from dask.distributed import Client, LocalCluster

from benchmarks._methods import peak_memory
from benchmarks._report import print_table, timed
from benchmarks._simulated import atlas
from sc_sbm import tl


def write_store(path: Path, n_cells: int) -> None:
    import dask.array as da

    adata = atlas(n_cells)
    x = adata.obsm.pop("X_pca")
    adata.write_zarr(path)
    obsm = zarr.open_group(path, mode="r+", use_consolidated=False)["obsm"]
    anndata.io.write_elem(
        obsm, "X_pca", da.from_array(x, name=False), dataset_kwargs={"chunks": (100_000, 50)}
    )
    zarr.consolidate_metadata(path)


def run(path: Path) -> None:
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="2GiB", **loopback) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.nthreads())
        adata, opening = timed(anndata.experimental.read_lazy, path)
        rows = [["read_lazy", opening], ["fit_bridge", timed(tl.fit_bridge, adata, "day")[1]]]
        rows.append(["fate_probabilities", timed(tl.fate_probabilities, adata, "type")[1]])
        rows.append(["write_back", timed(tl.write_back, adata, path)[1]])
        peaks, restarted = client.run(peak_memory), set(client.nthreads()) != workers
        n_predicted = int(np.isfinite(adata.obsm["X_bridge_0.5"][:, 0]).sum().compute())
        n_fates = int(np.isfinite(adata.obsm["bridge_fates"][:, 0]).sum().compute())
    print_table(
        f"{adata.n_obs:,} cells in 50 dimensions", ["step", "seconds"], [[a, f"{b:.1f}"] for a, b in rows]
    )
    print(f"\nIn the store: {n_predicted:,} predictions and {n_fates:,} rows of fates.")
    print(f"Converged: {adata.uns['bridge']['diagnostics']['converged']}. A worker restarted: {restarted}.")
    print(f"Peak GiB: workers {[round(peak, 2) for peak in peaks.values()]}, notebook {peak_memory():.2f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=10**7)
    parser.add_argument("--write", type=Path, help="only write the simulated store, here")
    options = parser.parse_args()
    if options.write:
        write_store(options.write, options.cells)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "atlas.zarr"
        # In another process, so that this one never holds the embedding.
        command = [sys.executable, "-m", "benchmarks.atlas", "--cells", str(options.cells), "--write", path]
        subprocess.run(command, check=True)
        run(path)


if __name__ == "__main__":
    main()
