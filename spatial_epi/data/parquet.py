"""Cells from a Parquet file."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatial_epi.data import limits
from spatial_epi.data.grid import Grid, typed_text
from spatial_epi.errors import InputError

SIGNATURE = b"PAR1"


def read_parquet(content: bytes, source: str) -> Grid:
    """The names of the columns, over their cells."""
    import pyarrow as pa  # slow to import, and few tables need it
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        names, height = file.schema_arrow.names, file.metadata.num_rows + 1
        limits.check(source, height * len(names), limits.CELLS, "cells")
        codes, cells = np.zeros((height, len(names)), np.int32), [""]
        for column, values in enumerate(file.read().columns):
            plain = values.cast(values.type.value_type) if pa.types.is_dictionary(values.type) else values
            if pa.types.is_nested(plain.type) or isinstance(plain.type, pa.BaseExtensionType):  # such as pandas' months
                plain = pa.chunked_array([pa.array(plain.to_pandas().map(str).tolist(), pa.string())])
            encoded = plain.combine_chunks().dictionary_encode(null_encoding="encode")
            codes[0, column] = len(cells)
            codes[1:, column] = len(cells) + 1 + encoded.indices.to_numpy()
            cells += [names[column], *encoded.dictionary.to_pylist()]
    except InputError:
        raise
    except (pa.ArrowException, OSError, OverflowError, ValueError) as error:
        raise InputError(
            f"{source}: cannot be read as a Parquet table ({error}). Download or save it again."
        ) from error
    recode, texts = pd.factorize(np.array([typed_text(cell) for cell in cells], dtype=object))
    return Grid(recode.astype(np.int32)[codes], texts, np.full(height, len(names)), None)
