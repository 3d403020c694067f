"""Run a peer on one draw, in an environment and a process of its own.

They talk through a folder. A peer finds `query_amounts.mtx` and `query_logs.mtx` there, as cells by linked features,
the same for the reference, and a number for each reference cell's type in `types.txt`. It leaves a type and perhaps a
score for each query cell in `answer.txt`, and its seconds and version in `run.txt`. Seurat also reads `components.txt`.
"""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import scipy.io

from ..common import ROOT, peer_python
from ..experiments.peers import PeerError
from .draws import Problem
from .scoring import Answer
from .values import linked_amounts, logarithms, query_components, totals_of

#: What each peer's environment holds. It is named after the first package. Seurat's are conda-forge's.
PEERS = {
    "seurat": ("r-seurat==5.5.1",),
    "tacco": ("tacco==0.5.0",),
    "singler": ("singler==0.5.0", "scranpy==0.3.1", "scipy"),
}
SEURAT_COMPONENTS = 30


@cache
def peer_rscript(environments: Path, *requirements: str) -> Path | None:
    """Return the Rscript of a conda environment named after the first requirement, or None if it will not install."""
    folder = environments.absolute() / requirements[0].partition("==")[0]
    record, wanted = folder / "installed.txt", "\n".join(requirements)
    if not record.exists() or record.read_text() != wanted:
        conda = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
        if conda is None:
            raise PeerError("needs micromamba, mamba or conda on the PATH")
        action = "install" if (folder / "conda-meta").exists() else "create"
        install = [conda, action, "-q", "-y", "-p", folder, "--override-channels", "-c", "conda-forge"]
        if subprocess.run([*install, *requirements], check=False).returncode:
            return None
        record.write_text(wanted)
    return folder / "bin/Rscript"


def command_of(name: str, environments: Path) -> list[str | Path]:
    if name == "seurat":
        program = peer_rscript(environments, *PEERS[name])
        arguments = ["--vanilla", str(Path(__file__).parent / "runners/seurat.R")]
    else:
        program, arguments = peer_python(environments, *PEERS[name]), ["-m", f"{__package__}.runners", name]
    if program is None:
        raise PeerError("did not install")
    return [program, *arguments]


def write_inputs(problem: Problem, folder: Path) -> np.ndarray:
    """Write what a peer reads, and return the names of the types that it knows by number."""
    sides = {"query": problem.query, "reference": problem.reference}
    for (role, adata), modality, values in zip(sides.items(), problem.modalities, linked_amounts(problem), strict=True):
        for kind, matrix in {"amounts": values, "logs": logarithms(values, totals_of(adata), modality)}.items():
            scipy.io.mmwrite(folder / f"{role}_{kind}.mtx", matrix, symmetry="general")
    names, numbers = np.unique(problem.reference.obs["cell_type"].to_numpy(str), return_inverse=True)
    np.savetxt(folder / "types.txt", numbers, "%d")
    return names


def run_peer(name: str, problem: Problem, environments: Path, limit: float) -> Answer:
    """Return a peer's answer. Its seconds leave out starting, reading, and the preparation of its inputs."""
    command = command_of(name, environments)
    with tempfile.TemporaryDirectory() as folder:
        names = write_inputs(problem, Path(folder))
        if name == "seurat":
            np.savetxt(Path(folder, "components.txt"), query_components(problem, SEURAT_COMPONENTS))
        try:
            done = subprocess.run(
                [*command, folder], cwd=ROOT, capture_output=True, text=True, timeout=limit, check=False
            )
        except subprocess.TimeoutExpired:
            raise PeerError(f"no result in {limit:.0f} s") from None
        if done.returncode:
            last_line = done.stderr.strip().rpartition("\n")[2]
            raise PeerError(last_line if done.returncode > 0 else f"ended by signal {-done.returncode}")
        numbers, *scores = np.loadtxt(Path(folder, "answer.txt"), ndmin=2).T
        seconds, version = Path(folder, "run.txt").read_text().split()
    if len(numbers) != problem.query.n_obs or not np.isfinite([numbers, *scores]).all():
        raise PeerError("cells without a result")
    return Answer(names[numbers.astype(int)], scores[0] if scores else None, float(seconds), version)
