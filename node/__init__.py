"""dicom-node: a PACS gateway that routes by storage protocol element."""
