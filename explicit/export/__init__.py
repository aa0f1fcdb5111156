"""Controllers as self-contained C."""

from .exporter import export_c
from .report import ExportReport

__all__ = ["ExportReport", "export_c"]
