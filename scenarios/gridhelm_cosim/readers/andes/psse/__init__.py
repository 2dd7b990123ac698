"""PSS/E's files. ANDES's own reader of .raw files drops or misreads too much to be mended afterwards."""

from .dyr import dynamics_beside, read_dyr
from .network import read_raw
from .start import settle
from .tables import end_shunt, tables_of

__all__ = ["dynamics_beside", "end_shunt", "read_dyr", "read_raw", "settle", "tables_of"]
