"""Tables and models from files, as people save them.

The page "File formats and limits" describes them, and the chapter "Your own data" uses them.
"""

from cvlib.files._read import read
from cvlib.files._table import Table

__all__ = ["Table", "read"]
