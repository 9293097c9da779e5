"""A stored file, read as far as recording and routing need."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

from pydicom import Dataset

from node.catalog.description import Description
from node.catalog.instances import AnyRow
from node.dimse import UID_LENGTH
from node.pixels import PixelError, read_header
from node.protocols import is_approval, is_protocol, read_approval, read_protocol
from node.routing import Decision, Facts, KnownProtocols, decide
from node.settings import Limits, Settings
from node.store import DamagedFile, Receipt, Store, is_passing


@dataclass(frozen=True, slots=True)
class Arrived:
    key: str
    receipt: Receipt
    dataset: Dataset
    fault: str | None = None  # why the data set is empty
    is_recovered: bool = False  # so a newer version may have been recorded before it

    @classmethod
    def read(cls, store: Store, key: str, limits: Limits) -> "Arrived":
        receipt = store.receipt(key)
        try:
            dataset = read_header(
                store.path(key), sequence_depth=limits.sequence_depth, inflated_size=limits.inflated_size
            )
        except PixelError as error:
            return cls(key, receipt, Dataset()).without_attributes(str(error))
        return cls(key, _with_whole_uid(receipt, dataset), dataset)

    @classmethod
    def read_again(cls, store: Store, instance: AnyRow, limits: Limits) -> "Arrived":
        """For an instance in the catalogue, whose file may have come to harm since."""
        try:
            return cls.read(store, instance.key, limits)
        except (DamagedFile, OSError) as error:
            if is_passing(error):
                raise
            receipt = Receipt(**{field.name: getattr(instance, field.name) for field in fields(Receipt)})
            return cls(instance.key, receipt, Dataset()).without_attributes(str(error))

    def without_attributes(self, cause: str) -> "Arrived":
        """What cannot be read is still routed, by its sender and class."""
        dataset = Dataset()
        dataset.SOPClassUID = self.receipt.sop_class_uid
        return replace(self, dataset=dataset, fault=f"its attributes cannot be read: {cause}")

    def decide(
        self, protocols: KnownProtocols, settings: Settings, *, wait_over: bool, consider: Iterable[str] = ()
    ) -> Decision:
        receipt = self.receipt
        facts = Facts(
            dataset=self.dataset,
            sop_class_uid=receipt.sop_class_uid,
            calling_ae=receipt.calling_ae,
            called_ae=receipt.called_ae,
            source=receipt.source,
            is_unreadable=self.fault is not None,
        )
        decision = decide(facts, protocols, settings, wait_over=wait_over, consider=consider)
        faults = self._faults()
        return replace(decision, flags=(*decision.flags, *faults)) if faults else decision

    def _faults(self) -> list[str]:
        if self.fault:
            return [self.fault]
        if is_protocol(self.receipt.sop_class_uid):
            faults = read_protocol(self.dataset).faults
        else:
            faults = read_approval(self.dataset).faults if is_approval(self.receipt.sop_class_uid) else ()
        return [f"it is malformed, at {fault}" for fault in faults if not fault.tolerated]


def _with_whole_uid(receipt: Receipt, dataset: Dataset) -> Receipt:
    """Instances whose overlong UIDs were announced by the same beginning are still different instances."""
    if len(receipt.sop_instance_uid) != UID_LENGTH:
        return receipt
    whole = Description(dataset).sop_instance_uid
    return replace(receipt, sop_instance_uid=whole) if whole.startswith(receipt.sop_instance_uid) else receipt
