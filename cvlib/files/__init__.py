"""Tables and models from files, as people save them.

The page "File formats and limits" describes them, and the chapter "Your own data" uses them.

A file passes through these modules, which `_read` calls in turn:

1. `_bytes` tells its format and encoding.
2. `_delimited`, `_excel` or `_binary` gives its cells, as a `Source` of `_cells`. A model goes to
   `_model` instead, and is done.
3. `_columns` finds the header, the labels and the features, and `_values` what each cell means.
4. `_table` drops what cannot be used, and says so.

`_request` holds the user's options, the notes for them, and the limits on size.
"""

from cvlib.files._read import read
from cvlib.files._table import Table

__all__ = ["Table", "read"]
