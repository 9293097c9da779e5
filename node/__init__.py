"""dicom-node: a PACS gateway that routes by storage protocol element."""

IMPLEMENTATION_CLASS_UID = "2.25.227896836132579744890159767512347720791"
