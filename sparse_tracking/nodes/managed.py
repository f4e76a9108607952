"""What our lifecycle nodes share: starting, refusing to, and diagnostics."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from sparse_tracking.errors import InputError
from sparse_tracking.nodes.logs import Warnings

SUCCESS = TransitionCallbackReturn.SUCCESS


class ManagedNode(LifecycleNode):
    """A subclass sets `settings`, which has an `autostart`, fills in `configure` and calls `start`.

    Attributes:
        settings: The parameters' current values.
        warnings: Logs at a bounded rate.
    """

    settings: Any

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.warnings = Warnings(self.get_logger())
        self._refusal: InputError | None = None
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._survive_invalid_transitions()

    def start(self) -> None:
        """Become active if the parameters say so, or raise `InputError` with the reason."""
        if self.settings.autostart:
            self.trigger_configure()
            if self._refusal is not None:
                raise self._refusal
            self.trigger_activate()

    def configure(self) -> None:
        """Get ready, or raise `InputError`."""
        raise NotImplementedError

    def on_configure(self, state: Any) -> Any:
        """Get ready, or stay unconfigured and say why."""
        try:
            self.configure()
        except Exception as error:  # rclpy would swallow it without a word.
            known = isinstance(error, InputError)
            self._refusal = InputError(str(error) if known else f"cannot configure: {error!r}")
            if not self.settings.autostart:
                self.get_logger().error(str(self._refusal))
            return TransitionCallbackReturn.FAILURE
        return SUCCESS

    def on_shutdown(self, state: Any) -> Any:
        """Unsubscribe."""
        return self.on_deactivate(state)

    def publish_status(
        self, text: str, values: Mapping[str, object], hardware: str = "", *, failed: bool = False
    ) -> None:
        """Publish on `/diagnostics`. Any `text` but `ok` is a warning, or if `failed` an error."""
        status = DiagnosticStatus(
            name=self.get_fully_qualified_name().lstrip("/"), message=text, hardware_id=hardware
        )
        status.level = DiagnosticStatus.OK if text == "ok" else DiagnosticStatus.WARN
        status.level = DiagnosticStatus.ERROR if failed else status.level
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def _survive_invalid_transitions(self) -> None:
        """Make the service, if any, refuse an impossible transition, where rclpy would raise."""

        def guarded(change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
            try:
                return change(request, response)
            except RuntimeError as error:
                self.warnings.warn("transition", f"refused a transition: {error}")
                response.success = False
                return response

        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = functools.partial(guarded, service.callback)
