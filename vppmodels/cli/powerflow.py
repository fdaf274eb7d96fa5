"""`vppmodels powerflow`."""

from vppmodels.cli import common


def powerflow(
    feeder: common.FeederArgument,
    pcc: common.PccOption = None,
    out: common.OutOption = common.DEFAULT_OUT,
) -> None:
    """The load flow of a network file, at its own loads and generation."""
    from vppmodels.network.powerflow import compute_powerflow

    result = compute_powerflow(feeder, pcc=pcc)
    for note in result.feeder.notes:
        common.say(note)
    power = result.flow.pcc
    common.say(
        f"Exported at bus {result.feeder.pcc_bus}: {power.real:.6g} MW and {power.imag:.6g} Mvar"
    )
    common.save(result, out)
