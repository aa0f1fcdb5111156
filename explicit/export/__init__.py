"""Controllers as self-contained C."""

from .exporter import check_export, export_c
from .names import c_prefix
from .report import ExportReport

__all__ = ["ExportReport", "c_prefix", "check_export", "export_c"]
