"""The controls of an OpenDSS feeder. A worker that only unpickles them loads no engine."""

from collections.abc import Sequence

from vppmodels.network.feeder import Conditions, Setting
from vppmodels.network.readers.dss_controls import ControlData


class DssControls(ControlData):
    """Settles the controls in OpenDSS."""

    def settle(self, conditions: Sequence[Conditions]) -> list[Setting]:
        """Where they come to rest under each loading, whatever the loading before it."""
        from vppmodels.network.readers.dss_settling import settle

        return settle(self, conditions) if conditions else []
