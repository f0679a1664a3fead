"""The hospital's PACS, through DICOMweb: finding studies, fetching series, and storing results."""
