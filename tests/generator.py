"""Small, plausible cases from a seed, and the ways in which each must agree with itself.

A new feature joins `generate`. `python -m benchmarks.generated` runs hundreds of seeds.
"""

import numpy as np
import pyvista
from scipy.spatial.transform import Rotation
from support import BRINE, solve, solve_on

YEAR = 31557600.0
DIRECT, SPLIT = {"solver.linear": "direct"}, {"solver.linear": "fieldsplit"}
PHYSICS = [["flow", "heat", "mechanics"]] * 3 + [
    ["flow", "heat"],
    ["flow", "mechanics"],
    ["heat", "mechanics"],
]


class Frame:
    """Where a case lies. Its own last axis points up."""

    def __init__(self, d, seed=None):
        self.turn, self.origin = np.eye(d), np.zeros(d)
        if seed is not None:
            random = np.random.default_rng(seed)
            axis = random.normal(size=3) if d == 3 else [0, 0, random.uniform(0.2, 3)]
            self.turn = Rotation.from_rotvec(axis).as_matrix()[:d, :d]
            self.origin = np.array([4.5e5, 5.6e6, -1200])[:d]

    def point(self, local):
        return (np.asarray(local) @ self.turn.T + self.origin).tolist()

    def coordinate(self, axis):
        terms = zip(self.turn[:, axis].tolist(), "xyz", self.origin.tolist(), strict=False)
        return (
            "("
            + " + ".join(f"{share!r}*({name} - {start!r})" for share, name, start in terms)
            + ")"
        )


def write_mesh(path, planes, frame, solid):
    grid = pyvista.RectilinearGrid(*planes).cast_to_unstructured_grid()
    grid = grid.triangulate() if not solid else grid
    points, d = np.array(grid.points, float), len(planes)
    points[:, :d] = frame.point(points[:, :d])
    grid.points = points
    grid.save(path)


def generate(seed, folder, *, moved=False, dimension=None, faulted=None, real=None, operated=None):
    """A case, whose mesh it writes to the folder."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def maybe(chance=0.5):
        return bool(random.random() < chance)

    d = 3 if maybe(0.25) else 2
    d = dimension or d
    frame, size = (
        Frame(d, seed if moved else None),
        [between(200, 2000)] * (d - 1) + [between(40, 400)],
    )
    counts = [7, 6] if d == 2 else [4, 3, 3]
    widths = [random.uniform(1, 2, count) for count in counts]
    planes = [
        length * np.cumsum([0, *own]) / own.sum() for length, own in zip(size, widths, strict=True)
    ]
    write_mesh(folder / "mesh.vtu", planes, frame, solid=d == 2 and maybe(0.3))
    height, slack = frame.coordinate(d - 1), 1e-3

    def rock(permeability):
        diagonal = np.diag([permeability] * (d - 1) + [permeability * between(0.1, 1)])
        tensor = frame.turn @ diagonal @ frame.turn.T
        return {
            "young_modulus": between(3e9, 5e10),
            "poisson_ratio": random.uniform(0.1, 0.45),
            "biot_coefficient": random.uniform(0.5, 1),
            "porosity": between(0.02, 0.3),
            "permeability": ((tensor + tensor.T) / 2).tolist(),
            "grain_density": 2650,
            "grain_specific_heat": random.uniform(750, 950),
            "thermal_conductivity": random.uniform(1.3, 3.5),
            "linear_thermal_expansion": between(5e-6, 2e-5),
        }

    def side(axis, end):
        return {"where": f"abs({frame.coordinate(axis)} - {size[axis] * end!r}) < {slack}"}

    permeability, top, gravity = between(1e-15, 1e-13), float(planes[-1][-2]), maybe()
    pressure, temperature, step = (
        between(1e7, 3e7),
        random.uniform(320, 400),
        between(0.02, 2) * YEAR,
    )
    far = {"leakage": {"coefficient": permeability * 1e3 / size[0], "ambient": "initial"}}
    case = {
        "physics": PHYSICS[random.integers(len(PHYSICS))],
        "mesh": {"file": str(folder / "mesh.vtu")},
        "fluid": "water" if maybe() else BRINE,
        "materials": {"default": rock(permeability), "cover": rock(between(1e-20, 1e-15)) | {"where": f"{height} > {top!r}"}},
        "initial": {
            "pressure": {"hydrostatic": {"pressure": pressure}} if gravity else pressure,
            "temperature": f"{temperature!r} - {0.03 * maybe()!r}*{height}",
        },
        "boundaries": {
            "near": side(0, 0) | {"displacement": "roller"},
            "far": side(0, 1) | (far if maybe() else {"pressure": "initial"}),
            "bottom": side(d - 1, 0) | {"displacement": "fixed", "temperature": "initial"},
            "top": side(d - 1, 1) | {"load": between(1e4, 1e6), "from": step * random.integers(2).item()},
        },
        "sources": {"heater": {"point": frame.point(np.multiply(size, random.uniform(0.2, 0.8, d))), "heat": between(5, 50) * (size[0] / 10) ** (d - 2)}},
        "time": {"end": 4 * step, "step": step, "method": "bdf2" if maybe() else "backward_euler"},
        "output": {"fields": [], "checkpoint": False, "probes": {name: frame.point(np.multiply(size, random.uniform(0.05, 0.95, d))) for name in "abc"}},
    }  # fmt: skip
    if gravity:
        case["gravity"] = (-9.81 * frame.turn[:, -1]).tolist()
    cold, rate = (
        temperature - between(5, 35),
        permeability * 1e3 * between(3e5, 2e6) * size[-1] ** (d - 2),
    )
    if maybe(0.6):
        ends = np.multiply(size, random.uniform(0.25, 0.6, (d - 1, d)))
        well = {"path": [frame.point(end) for end in ends], "radius": 0.1, "temperature": cold}
        case["wells"] = {"well": well | {"inject": rate, "until": 3 * step}}
        if maybe(0.3):
            case["wells"]["well"]["pressure_limit"] = pressure + 4e6
    else:
        case["boundaries"]["near"] |= {
            "fluid_inflow": rate / size[-1] ** (d - 2) / size[0],
            "inflow_temperature": cold,
        }

    def fault(axis, plane):
        entry = {"where": f"abs({frame.coordinate(axis)} - {float(plane)!r}) < {slack}"}
        if maybe():
            entry["where"] += f" and {height} < {top!r}"
        if maybe(0.4):
            entry["aperture"] = between(5e-5, 5e-4)
        elif maybe(0.8):
            entry |= {"aperture": between(0.01, 2), "porosity": 0.15}
            entry |= {
                key: permeability * between(1e-4, 1e3)
                for key in ("permeability", "permeability_across")
            }
        if maybe(0.8):
            entry |= {"friction": random.uniform(0.5, 0.6), "dilation_angle": 0.03 * maybe()}
        if maybe(0.4):
            entry |= {
                "normal_stiffness": between(3e10, 3e11),
                "shear_stiffness": between(1e10, 1e11),
            }
        return entry

    def make_real(material):
        """Dilation equals friction, so that there is one answer."""
        normal = random.normal(size=d)
        young, poisson = material["young_modulus"], min(material["poisson_ratio"], 0.3)
        if maybe(0.6):
            material |= {
                "bedding": {"normal": (frame.turn @ normal).tolist()},
                "young_modulus": {"along": young, "across": young * between(0.4, 1)},
                "poisson_ratio": {"along": poisson, "across": 0.6 * poisson},
                "shear_modulus_across": young * between(0.15, 0.4),
                "biot_coefficient": {"along": 0.6, "across": random.uniform(0.6, 0.9)},
                "linear_thermal_expansion": {"along": 8e-6, "across": between(8e-6, 2e-5)},
            }
        if maybe(0.6):
            angles = dict.fromkeys(("friction_angle", "dilation_angle"), random.uniform(0.1, 0.4))
            model = "mohr_coulomb" if maybe() else "drucker_prager"
            material["plasticity"] = {"model": model, "cohesion": between(2e4, 3e5), "hardening": young / 20} | angles  # fmt: skip
        if maybe(0.4):
            rate = between(0.1, 10) * 1e6 / young / step
            material["creep"] = {"model": "power_law", "rate": rate, "stress": 1e6, "exponent": 3}
        if maybe(0.4) and "flow" in case["physics"]:
            material["permeability"] = f"{permeability!r} * exp({between(3e-8, 3e-7)!r} * (p - {pressure!r}))"  # fmt: skip

    def operate():
        """As a plant would: with brine, a wellbore, a rate that turns round, and a closed loop."""
        if maybe():
            case["fluid"] = {"brine": {"salinity": random.uniform(0.02, 0.24)}}
        if maybe():
            along = size[0] * between(0.005, 0.05)
            case["materials"]["default"]["dispersivity"] = {"along": along, "across": along / 8}
        well = case.get("wells", {}).get("well")
        if well and maybe():
            well["rate"] = {"table": [[0, well.pop("inject")], [2 * step, -rate / 2]]}
            well.pop("pressure_limit", None)
        if well and d == 2 and maybe():
            well["wellbore"] = {"diameter": 0.2, "depth": 800, "surface_temperature": 285}
        if "trench" not in case["materials"] and maybe():
            ends = np.multiply(size, random.uniform(0.35, 0.65, (d - 1, d)))
            loop = {"path": [frame.point(end) for end in ends], "radius": 0.07, "resistance": 0.1}
            length = np.linalg.norm(ends[0] - ends[-1]) or 1
            case["boreholes"] = {"loop": loop | {"flow": 4e-6 * length, "power": -20 * length}}

    if maybe(0.4) if faulted is None else faulted:
        case["faults"] = {"steep": fault(0, planes[0][counts[0] // 2])}
        if maybe():
            case["faults"]["flat"] = fault(d - 1, planes[-1][counts[-1] // 2])
        # Close to slipping where the pressure is highest.
        effective, stress, turn = between(8e6, 2e7), np.zeros((3, 3)), np.eye(3)
        stress[0, d - 1] = stress[d - 1, 0] = effective * random.uniform(0.4, 0.5)
        turn[:d, :d] = frame.turn
        stress = (
            turn
            @ (stress - (pressure + effective + gravity * 1.1e4 * size[-1]) * np.eye(3))
            @ turn.T
        )
        case["boundaries"]["far"]["displacement"] = "roller"  # or a block would slide off
        case["initial"]["stress"] = ((stress + stress.T) / 2).tolist()
    elif maybe(0.5) if real is None else real:
        make_real(case["materials"]["default"])
        case["initial"]["stress"] = -(pressure + gravity * 1.1e4 * size[-1] + between(2e5, 1e6))
        case["boundaries"]["far"]["displacement"] = "roller"
        if maybe():  # a trench is dug in the cover, and may be filled again
            cover, along = case["materials"]["cover"], frame.coordinate(0)
            trench = f"{cover['where']} and {along} > {float(planes[0][-2])!r}"
            case["materials"]["trench"] = cover | {"where": trench, "until": step, "release": 2 * step}  # fmt: skip
            if maybe():
                case["materials"]["filling"] = cover | {"where": trench, "from": 2 * step}
            cover["where"] += f" and {along} < {float(planes[0][-2])!r}"
            case["output"]["probes"] = {name: frame.point(np.multiply(size, random.uniform(0.05, 0.6, d))) for name in "abc"}  # fmt: skip
    if maybe(0.4) if operated is None else operated:
        operate()
    return case


def answers(results):
    """By quantity: the changes that do not depend on where the case lies."""
    found = {}
    for table in ("probes", "wells", "boreholes"):
        for column, values in results.table(table).items() if table in results.tables else ():
            quantity = column.rpartition(".")[2].rpartition("_")[2]
            if quantity in ("pressure", "temperature"):
                found.setdefault(quantity, []).extend(values)
    summary = results.summary
    if "displacement" in summary["norms"]:
        found["displacement"] = [
            np.linalg.norm(own["displacement"]) for own in summary["probes"].values()
        ]
    if slips := [own["slip"]["max"] for own in summary["faults"].values() if "slip" in own]:
        found["slip"] = slips
    changes = {
        name: max(np.abs(own[f"{name}_change"]).max() for own in summary["regions"].values())
        for name in ("pressure", "temperature")
    }
    scales = changes | {"displacement": max(found.get("displacement", [0]))}
    scales["slip"] = max([*slips, 1e-2 * scales["displacement"]])
    return {name: (np.array(values), scales[name]) for name, values in found.items()}


def disagreements(seed, folder, on_two_ranks=None, **options):
    """For each way of running the case, its largest difference as a share of the largest change.

    The command runs the case on two ranks, unless those results are given.
    """
    (folder / "moved").mkdir()
    case = generate(seed, folder, **options)
    reference = answers(solve(case, DIRECT))
    halves = DIRECT | {"output.checkpoint": 2}
    solve(case, halves, output=folder / "halves", callback=lambda now: now["step"] == 2)
    others = {
        "fieldsplit": solve(case, SPLIT),
        "two ranks": on_two_ranks or solve_on(2, folder, case, SPLIT),
        "restart": solve(case, halves, output=folder / "halves", restart=True),
        "moved": solve(generate(seed, folder / "moved", moved=True, **options), DIRECT),
    }
    return {
        name: max(
            np.abs(values - reference[quantity][0]).max() / reference[quantity][1]
            for quantity, (values, _) in answers(results).items()
            if reference[quantity][1]
        )
        for name, results in others.items()
    }
