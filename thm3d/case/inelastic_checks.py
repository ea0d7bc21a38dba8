"""Rules for plasticity and creep that need no mesh."""

from collections.abc import Iterator, Mapping
from math import degrees

from thm3d.case.fields import Record
from thm3d.case.inelastic import CREEP_KEYS, PLASTICITY_KEYS, Creep, Plasticity, Strength
from thm3d.case.materials import Rock
from thm3d.case.schema import Settings
from thm3d.case.values import Value
from thm3d.case.yamlfile import Keys

Causes = Iterator[tuple[str, str]]  # keys of one record, and what is wrong with them


def inelastic_mistakes(case: Settings) -> Iterator[tuple[Keys, str]]:
    for name, rock in case.materials.items():
        if not isinstance(rock, Rock):
            continue
        for part in ("plasticity", "creep", "strength"):
            if (record := getattr(rock, part)) is not None:
                for key, cause in _of_record(record):
                    yield ("materials", name, part, key), cause
        if "mechanics" in case.physics:
            yield from _with_mechanics(case, name, rock)


def _with_mechanics(case: Settings, name: str, rock: Rock) -> Iterator[tuple[Keys, str]]:
    keys = ("materials", name)
    for part in ("plasticity", "creep"):
        if case.exact and getattr(rock, part):
            yield (*keys, part), f"an exact solution cannot go with {part}"
    if rock.creep and case.time == "steady":
        yield (*keys, "creep"), "creep needs steps in time, and this case is steady"
    if rock.creep and rock.creep.activation_energy and case.initial.temperature is None:
        yield (*keys, "creep", "activation_energy"), "this needs initial.temperature"


def _of_record(record: Strength | Creep) -> Causes:
    given = _given(record)
    if isinstance(record, Plasticity):
        yield from _of_model(record.model, given, PLASTICITY_KEYS)
        yield from _out_of_order(given)
    elif isinstance(record, Creep):
        yield from _of_model(record.model, given, CREEP_KEYS)
        if record.model == "burgers":
            yield from _together(given, "kelvin_modulus", "kelvin_viscosity")
    elif given:
        yield from _together(given, "cohesion", "friction_angle")
    else:
        yield "cohesion", "missing; give cohesion and friction_angle, or tensile_strength, or all"
    for key, own in given.items():
        if own.varies_in_time:
            yield key, "this cannot change in time"


def _given(record: Record) -> dict[str, Value]:
    return {key: own for key, own in record if isinstance(own, Value)}


def _of_model(
    model: str,
    given: Mapping[str, Value],
    models: Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]],
) -> Causes:
    needed, optional = models[model]
    for key in needed:
        if key not in given:
            yield key, f"missing; {model} needs it"
    for key in given:
        if key not in needed + optional:
            owners = " and ".join(name for name, own in models.items() if key in own[0] + own[1])
            yield key, f"this is for {owners}; {model} takes {', '.join(needed + optional)}"


def _together(given: Mapping[str, Value], *pair: str) -> Causes:
    for key, other in (pair, pair[::-1]):
        if key not in given and other in given:
            yield key, f"missing; {other} needs it"


def _out_of_order(given: Mapping[str, Value]) -> Causes:
    """Values that vary in space are compared once they are sampled."""
    spans = {key: span for key, own in given.items() if (span := own.span)}
    dilation, friction = spans.get("dilation_angle"), spans.get("friction_angle")
    if dilation and friction and dilation[0] > friction[1] * (1 + 1e-12):
        angles = f"{degrees(dilation[0]):.4g} deg, above the friction angle of {degrees(friction[1]):.4g}"
        yield "dilation_angle", f"this is {angles} deg"
    swelling, compression = spans.get("swelling_slope"), spans.get("compression_slope")
    if swelling and compression and swelling[0] >= compression[1]:
        yield "swelling_slope", "this must be below compression_slope"
