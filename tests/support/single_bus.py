"""Small cases without a network, whose answers can be worked out by hand."""

import numpy as np

from vppmodels import Case, Gmm, Polygon, Profiles, Time, Uncertainty, as_plant


def plant_of(*ders, periods=1, step_minutes=60, profiles=None, **tables):
    """The plant of some DERs; `profiles` set the number of periods."""
    periods = len(next(iter(profiles.values()))) if profiles else periods
    time = Time(start="2024-06-01T00:00:00Z", periods=periods, step_minutes=step_minutes)
    forecasts = Profiles(values=profiles) if profiles else None
    return as_plant(Case(time=time, ders=ders, profiles=forecasts, **tables))


def normal_errors(confidence, *, downward_margin=True, **deviations):
    """Independent normal errors with zero mean, with a standard deviation by profile."""
    gmm = Gmm(
        profiles=tuple(deviations),
        weights=(1.0,),
        means=[[0.0] * len(deviations)],
        covariances=[np.diag(np.square(list(deviations.values()))).tolist()],
    )
    return Uncertainty(confidence=confidence, downward_margin=downward_margin, gmm=gmm)


def box(p_min, p_max, q_min, q_max):
    """The corners of a rectangular chart."""
    return [(p_min, q_min), (p_max, q_min), (p_max, q_max), (p_min, q_max)]


def assert_corners(polygon: Polygon, corners, tolerance=1e-7):
    """The polygon has just these corners, in this counter-clockwise order."""
    corners = np.array(corners, dtype=float)
    assert polygon.vertices.shape == corners.shape, polygon.vertices
    first = np.abs(polygon.vertices - corners[0]).sum(axis=1).argmin()
    np.testing.assert_allclose(np.roll(polygon.vertices, -first, axis=0), corners, atol=tolerance)
