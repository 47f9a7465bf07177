"""How a result shows itself in a notebook."""

from __future__ import annotations


class ShownAsReport:
    """A result that Jupyter shows as its own report. That is drawn only when it is asked for."""

    def _repr_html_(self) -> str:
        from spatial_epi.report.results import notebook_html

        return notebook_html(self)
