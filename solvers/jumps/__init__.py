"""The laws of an asset's jumps."""

from thiele.solvers.jumps.law import JumpLaw as JumpLaw
from thiele.solvers.jumps.models import law_of as law_of
