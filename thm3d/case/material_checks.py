"""Rules for the properties of rock and fluid that need no mesh."""

from collections.abc import Iterator

import numpy as np

from thm3d.case.bedding import Bedded, Bedding, fabric_keys, sides
from thm3d.case.materials import Rock
from thm3d.case.schema import Settings
from thm3d.case.yamlfile import Keys
from thm3d.laws.bedding import UNSTABLE, is_stable

Findings = Iterator[tuple[Keys, str]]


def material_mistakes(case: Settings) -> Findings:
    for name, entry in case.materials.items():
        if isinstance(entry, Rock):
            yield from ((("materials", name, *keys), cause) for keys, cause in _rock(case, entry))


def _rock(case: Settings, rock: Rock) -> Findings:
    bedded = [key for key, given in rock if isinstance(given, Bedded)] + fabric_keys(rock)
    if rock.bedding:
        yield from _bedding(rock.bedding)
    elif bedded:
        yield (
            (bedded[0],),
            "this needs bedding, such as bedding: {dip: 20 deg, dip_direction: 90 deg}",
        )
    if case.exact and "mechanics" in case.physics:
        for key in fabric_keys(rock)[:1]:
            yield (key,), "an exact solution needs a solid that is the same in all directions"
    moduli = [*sides(rock.young_modulus), *sides(rock.poisson_ratio)]
    spans = [each.span for each in moduli if each and each.span and not each.varies_in_time]
    if len(spans) == len(moduli) and fabric_keys(rock):
        along, across, *ratios = np.array(spans)
        if not is_stable((along, across), (ratios[0], ratios[1])).all():
            yield ("poisson_ratio",), UNSTABLE


def _bedding(bedding: Bedding) -> Findings:
    if bool(bedding.normal) == bool(bedding.dip) or (bedding.normal and bedding.dip_direction):
        yield ("bedding",), "give either normal, or dip and dip_direction"
    if bedding.normal and all(each.span == (0, 0) for each in bedding.normal):
        yield ("bedding", "normal"), "this is zero, and so has no direction"
