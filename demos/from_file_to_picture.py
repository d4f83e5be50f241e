# %% [markdown]
# # From a file to a picture
#
# A noisy measurement on the cells of a mesh is read, denoised, drawn and written back. Each `# %%` starts a
# notebook cell, for VS Code, Spyder or Jupytext. As a script, also under `mpirun`, it takes an output folder.

# %%
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pyvista
import ufl
from dolfinx import fem

import tvflow_fenicsx as tv

comm = MPI.COMM_WORLD
folder = Path(sys.argv[1] if len(sys.argv) == 2 and "ipykernel" not in sys.modules else "output")

# %% [markdown]
# The file stands in for a map of hardness: five grains, and noise on each triangle. Put your own here.

# %%
seeds, hardness = (
    np.array([[0.2, 0.2], [0.3, 0.8], [0.8, 0.5], [1.3, 0.15], [1.25, 0.8]]),
    np.array([1, 3, 5, 2, 4.0]),
)
if comm.rank == 0:
    sample = pyvista.ImageData(dimensions=(49, 33, 1), spacing=(1 / 32, 1 / 32, 1)).triangulate()
    distances = np.linalg.norm(sample.cell_centers().points[:, None, :2] - seeds, axis=2)
    sample["true"] = hardness[distances.argmin(axis=1)]
    sample["hardness"] = sample["true"] + np.random.default_rng(0).normal(0, 0.5, sample.n_cells)
    folder.mkdir(parents=True, exist_ok=True)
    sample.save(folder / "grains.vtu")
comm.barrier()

# %% [markdown]
# With DG elements, the values on the cells arrive exactly, and the boundaries of the grains can stay sharp.

# %%
measured = tv.io.read_function(folder / "grains.vtu", field="hardness", element="DG")
tv.plot.field(measured, folder / "grains_measured.png", view="flat", title="measured")

# %% [markdown]
# A good weight, 1/alpha, is about the noise times the size of a cell.

# %%
result = tv.minimize(measured, alpha=1 / (0.5 / 64))
tv.plot.field(result.u, folder / "grains_denoised.png", view="flat", title="denoised")

# %%
result.u.name = "denoised"
tv.io.write_function(folder / "grains_denoised.vtu", result.u, like=folder / "grains.vtu")


def misfit(u: fem.Function) -> float:
    """The L² distance from the true hardness."""
    true = tv.io.read_function(folder / "grains.vtu", field="true", element="DG")
    true.x.array[:] -= u.x.array  # the same file gives the same numbering
    return float(np.sqrt(comm.allreduce(fem.assemble_scalar(fem.form(true**2 * ufl.dx)))))


before, after = misfit(measured), misfit(result.u)
if comm.rank == 0:
    print(f"L2 error: {before:.3f} as measured, {after:.3f} denoised; solver bound {result.error_bound:.1e}")

# %% [markdown]
# The flow goes on from there: corners round off, and grains merge as their values draw together.

# %%
flow = tv.Flow(result.u, t_end=0.3, dt=0.05)
flow.run()
tv.plot.field(flow.u, folder / "grains_flowed.png", edges=True, title=f"t = {flow.t:g}")

# %%
tv.plot.history(flow, folder / "grains_history.png")
