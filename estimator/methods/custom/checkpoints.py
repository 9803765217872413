"""The estimator of a user's method. Its checkpoint holds only bytes that the method itself has made."""

import msgpack

from estimator.methods.custom.adapter import Custom
from estimator.methods.custom.failures import MethodError, blaming
from estimator.methods.epoch_cycle import Estimator
from navcore.errors import RingnavError

VERSION = 1


class CustomEstimator(Estimator):
    method: Custom

    def snapshot(self) -> bytes:
        """Empty for a method that has no `snapshot` and `restore`."""
        own, name = self.method.instance, self.header.settings.method
        if not (hasattr(own, "snapshot") and hasattr(own, "restore")):
            return b""
        with blaming(f"{name}.snapshot failed"):
            state = own.snapshot()
        if not isinstance(state, bytes | bytearray | memoryview):
            raise MethodError(f"{name}.snapshot returned {type(state).__name__}, and not bytes")
        return bytes(msgpack.packb({"custom": VERSION, "ours": super().snapshot(), "own": bytes(state)}))

    def restore(self, packed: bytes) -> None:
        """If the state is refused, the estimator keeps its own."""
        try:
            stored = msgpack.unpackb(packed)
            version, ours, state = stored["custom"], stored["ours"], stored["own"]
        except (ValueError, TypeError, KeyError, msgpack.UnpackException):
            raise RingnavError("the estimator state is damaged, or is not that of a user's method") from None
        if version != VERSION:
            raise RingnavError(f"the method's state has version {version}; this reads {VERSION}")
        restored = self.method.new_instance()
        with blaming(f"{self.header.settings.method}.restore failed"):
            restored.restore(state)
        held = self.method.swap_instance(None)  # which need not allow the copy that restoring makes
        try:
            super().restore(ours)
            held = restored
        finally:
            self.method.swap_instance(held)
