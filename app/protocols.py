"""The bundled protocols, to subclass."""

from locmesh.actors.protocols.admm import GaussSeidel, Jacobi
from locmesh.actors.protocols.auto_admm import AutoAdmm, AutoGaussSeidel, AutoJacobi
from locmesh.actors.protocols.central import Central
from locmesh.actors.protocols.consensus_kalman import ConsensusKalman
from locmesh.actors.protocols.dapa import Dapa
from locmesh.actors.protocols.diffusion import Diffusion
from locmesh.actors.protocols.fusion import Fusion
from locmesh.actors.protocols.kalman import Kalman
from locmesh.actors.protocols.ponlm import Ponlm
from locmesh.actors.protocols.ppm import Ppm
from locmesh.actors.protocols.relaxed_admm import RelaxedAdmm

__all__ = [
    "AutoAdmm",
    "AutoGaussSeidel",
    "AutoJacobi",
    "Central",
    "ConsensusKalman",
    "Dapa",
    "Diffusion",
    "Fusion",
    "GaussSeidel",
    "Jacobi",
    "Kalman",
    "Ponlm",
    "Ppm",
    "RelaxedAdmm",
]
