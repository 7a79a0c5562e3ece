"""The fits of secr's example data that a spatial model must reproduce.

The log-likelihoods and coefficients are those of a separate, plain likelihood that was checked against
the fits which secr 5.4.1 stores and prints. Coefficients are on the link scale, with their SEs.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import bayescr as cr
from tests.helpers import outside


def secr(name):
    return outside(f"secr/{name}")


def changed(data, kind=None, captures=None, effort=None, sessions=None):
    """The same study with some parts replaced."""
    sessions = sessions or data.sessions
    captures = data.captures.merge(data.animals) if captures is None else captures
    detectors = data.detectors
    return cr.SpatialCaptures(
        captures[captures["session"].isin(sessions)],
        detectors[detectors["session"].isin(sessions)],
        kind or data.kind,
        effort=effort or [data.effort[data.sessions.index(session)] for session in sessions],
    )


@cache
def demo():
    return cr.read_spatial(secr("capt.txt"), secr("trap.txt"), "multi")


def demo_with_shut_traps():
    effort = np.ones((100, 5))
    effort[13:15, :3] = 0
    return changed(demo(), effort=[effort])


@cache
def stoats(kind="multi"):
    return cr.read_spatial(secr("stoatcapt.txt"), secr("stoattrap.txt"), kind)


@cache
def capthist(file, name):
    return cr.read_spatial(secr(f"{file}.RData"), sheet=name)


def ovenbirds():
    return capthist("ovenbird", "ovenCH")


def ovenbirds_free():
    return capthist("ovenbird", "ovenCHp")


def summed(data, kind, effort=None):
    captures = data.captures.assign(occasion=1, dead=False)
    totals = [each.sum(axis=1, keepdims=True) for each in data.effort]
    return changed(data, kind, captures, effort or totals)


def ovenbirds_2005(alternating=False):
    effort = np.ones((44, 9))
    if alternating:
        effort[1::2] = 0.5
    return changed(ovenbirds_free(), effort=[effort], sessions=[2005])


def possums():
    return cr.read_spatial(secr("possum.RData"), kind="multi")


def bears():
    return capthist("blackbear", "blackbearCH")


def deer_mice(site):
    return capthist("deermouse", f"deermouse.{site}")


def esg_with_males():
    data = deer_mice("ESG")
    animals = data.animals
    animals["male"] = (animals["sex"] == "m").astype(int)
    return changed(data, captures=data.captures.merge(animals[["id", "male"]]))


def default_mask(buffer=100, **more):
    return cr.Mask(buffer, "secr", **more)


def ovenmask():
    return cr.Mask(points=secr("ovenbird.RData"), sheet="ovenmask")


def possum_mask():
    """Inside the peninsula, with each cell's distance to the nearest vertex of its shore."""
    shore = pd.read_csv(secr("possumarea.txt"), sep=r"\s+")
    xy = possums().detectors[["x", "y"]].to_numpy()
    axes = (
        np.arange(low - 390, high + 400, 20) for low, high in zip(xy.min(0), xy.max(0), strict=True)
    )
    cells = pd.MultiIndex.from_product(axes, names=["x", "y"]).to_frame(index=False)
    cells["d.to.shore"] = cdist(cells, shore).min(axis=1)
    return cr.Mask(400, 20, secr("possumarea.txt"), cells)


def park(spacing):
    outline = cr.Mask(habitat=secr("blackbear.RData"), sheet="GSM").habitat
    return cr.Mask(6000, spacing, outline["coordinates"][0][0])


def fits():
    """Yield each fit's name, a function that makes its model, its cells, lnL, coefficients and SEs."""
    S = cr.Spatial
    yield (
        "demo",
        lambda: S(demo(), mask=default_mask()),
        3936,
        -759.02575,
        [1.7011, -0.9785, 3.3798],
        [0.118, 0.136, 0.044],
    )
    yield (
        "demo b",
        lambda: S(demo(), g0="~ b", mask=default_mask()),
        3936,
        -759.01642,
        [1.6981, -0.9537, -0.0320, 3.3799],
        [0.120, 0.227, 0.235, 0.044],
    )
    yield (
        "demo conditional",
        lambda: S(demo(), form="conditional", mask=default_mask()),
        3936,
        -755.94034,
        [-0.9785, 3.3798],
        [0.136, 0.044],
    )
    yield (
        "demo shut",
        lambda: S(demo_with_shut_traps(), mask=default_mask()),
        3936,
        -756.90886,
        [1.6999, -0.9708, 3.3809],
        [0.118, 0.136, 0.044],
    )
    yield (
        "stoats",
        lambda: S(stoats(), mask=default_mask(1000)),
        3960,
        -144.00152,
        [-3.8003, -2.9140, 5.5526],
        [0.287, 0.444, 0.172],
    )
    yield (
        "stoats EX",
        lambda: S(stoats(), curve="EX", mask=default_mask(1000)),
        3960,
        -144.70829,
        [-3.8032, -1.9479, 5.1125],
        [0.290, 0.547, 0.214],
    )
    yield (
        "stoats proximity",
        lambda: S(stoats("proximity"), mask=default_mask(1000)),
        3960,
        -145.70547,
        [-3.7065, -3.0478, 5.5406],
        [0.296, 0.450, 0.172],
    )
    yield (
        "ovenbirds",
        lambda: S(ovenbirds(), mask=ovenmask()),
        3847,
        -931.14044,
        [-0.0937, -3.5608, 4.3641],
        [0.137, 0.151, 0.081],
    )
    yield (
        "ovenbirds trend",
        lambda: S(ovenbirds(), "~ Session", mask=ovenmask()),
        3847,
        -930.72539,
        [0.0317, -0.0639, -3.5619, 4.3641],
        [0.191, 0.070, 0.151, 0.081],
    )
    yield (
        "ovenbirds b",
        lambda: S(ovenbirds(), g0="~ marked", mask=ovenmask()),
        3847,
        -927.58942,
        [-0.3466, -2.8723, -0.7292, 4.3622],
        [0.150, 0.268, 0.250, 0.081],
    )
    yield (
        "ovenbirds HHN",
        lambda: S(ovenbirds_free(), curve="HHN", mask=default_mask(300)),
        6208,
        -1051.01243,
        [-0.0713, -3.4771, 4.3141],
        [0.128, 0.133, 0.071],
    )
    yield (
        "ovenbirds counts",
        lambda: S(summed(ovenbirds_free(), "count"), curve="HHN", mask=default_mask(300)),
        6208,
        -574.16538,
        [-0.0581, -3.5188, 4.3181],
        [0.129, 0.132, 0.071],
    )
    yield (
        "ovenbirds effort",
        lambda: S(ovenbirds_2005(alternating=True), curve="HHN", mask=default_mask(300)),
        6208,
        -202.52215,
        [-0.2308, -3.2757, 4.4592],
        [0.318, 0.306, 0.184],
    )
    yield (
        "possums",
        lambda: S(possums(), mask=possum_mask()),
        5120,
        -1097.10717,
        [0.5258, -1.4355, 3.9415],
        [0.103, 0.141, 0.050],
    )
    yield (
        "possums linear",
        lambda: S(possums(), "~ d.to.shore", link={"D": "identity"}, mask=possum_mask()),
        5120,
        -1096.51058,
        [2.0402, -0.000836, -1.4353, 3.9422],
        [0.378, 0.00076, 0.141, 0.050],
    )
    yield (
        "possums shore",
        lambda: S(possums(), "~ d.to.shore", mask=possum_mask()),
        5120,
        -1096.56036,
        [0.7116, -0.000458, -1.4353, 3.9421],
        [0.202, 0.00044, 0.141, 0.050],
    )
    yield (
        "bears by sex",
        lambda: S(bears(), curve="EX", by="sex", mask=park(500)),
        1743,
        -1164.54731,
        [-4.6690, -1.6908, 6.5520, -0.3340],
        [0.098, 0.159, 0.067, 0.172],
    )
    yield (
        "bears sex bk",
        lambda: S(bears(), g0="~ sex + bk", sigma="~ sex", curve="EX", mask=park(500)),
        1743,
        -1114.10996,
        [-4.4623, -3.4214, 0.7869, 2.3144, 6.9959, -0.0549, -0.7279],
        [0.137, 0.279, 0.343, 0.255, 0.151, 0.188, 0.245],
    )
    yield (
        "bears",
        lambda: S(bears(), mask=park("secr")),
        1516,
        -1116.00485,
        [-4.7753, -3.1244, 7.2655],
        [0.097, 0.118, 0.053],
    )
    yield (
        "WSG b",
        lambda: S(deer_mice("WSG"), g0="~ b", mask=default_mask()),
        4152,
        -643.71615,
        [2.9194, -2.8443, 1.5193, 2.8401],
        [0.179, 0.304, 0.307, 0.053],
    )
    # secr's first class is the second here, since classes are in order of rising detection.
    yield (
        "WSG h2",
        lambda: S(deer_mice("WSG"), g0="~ mixture", classes=2, mask=default_mask()),
        4152,
        -650.11574,
        [2.6797, -0.7795 - 1.8698, 1.8698, 2.8513, 0.2639],
        [0.151, np.nan, 0.291, 0.054, 0.562],
    )
    yield (
        "WSG B",
        lambda: S(deer_mice("WSG"), g0="~ B", mask=default_mask(80)),
        4264,
        -651.61634,
        [2.7553, -2.2786, 0.9877, 2.8300],
        [0.148, 0.189, 0.209, 0.052],
    )
    yield (
        "WSG bk",
        lambda: S(deer_mice("WSG"), g0="~ marked_here", mask=default_mask(80)),
        4264,
        -597.56716,
        [2.6307, -2.7297, 3.1178, 3.0939],
        [0.151, 0.180, 0.314, 0.078],
    )
    yield (
        "WSG Bk",
        lambda: S(deer_mice("WSG"), g0="~ Bk", mask=default_mask(80)),
        4264,
        -621.02198,
        [2.6306, -2.3033, 2.9885, 2.9799],
        [0.147, 0.159, 0.380, 0.065],
    )
    yield (
        "ESG HR",
        lambda: S(deer_mice("ESG"), curve="HR", mask=default_mask()),
        4152,
        -483.63102,
        [2.2195, -1.3591, 2.7088, 1.2327],
        [0.178, 0.362, 0.218, 0.127],
    )
    yield (
        "ESG male",
        lambda: S(
            esg_with_males(), g0="~ male", sigma="~ male", form="conditional", mask=default_mask()
        ),
        4152,
        -492.90020,
        [-2.4902, 0.6823, 3.1547, -0.1067],
        [0.287, 0.355, 0.133, 0.155],
    )
