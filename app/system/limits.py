"""Bounds on what is read, set well above real use."""

from pydantic import BaseModel, PositiveInt

MB = 1024**2


class Limits(BaseModel):
    max_mask_bytes: PositiveInt = 256 * MB
    max_voxels: PositiveInt = 512**3
    max_cohort_bytes: PositiveInt = 4096 * MB
    max_masks: PositiveInt = 10_000
    max_inflated_bytes: PositiveInt = 1024 * MB
    max_table_bytes: PositiveInt = 20 * MB
    max_scan_bytes: PositiveInt = 2048 * MB
    max_scan_slices: PositiveInt = 10_000
    max_scan_memory_bytes: PositiveInt = 4096 * MB

    def for_scans(self) -> "Limits":
        """The same, but that one image may be as large as a scan."""
        return self.model_copy(update={"max_mask_bytes": self.max_scan_bytes})

    def describe(self, name: str) -> str:
        """A limit as an error names it, such as "the limit of 256 MB (AQ_MAX_MASK_BYTES)"."""
        value = getattr(self, name)
        amount = f"{value:,}"
        if name.endswith("_bytes"):
            amount = f"{value / MB:,.4g} MB" if value >= MB else f"{amount} bytes"
        return f"the limit of {amount} (AQ_{name.upper()})"
