"""How large an error each field may have, in any units."""

from collections.abc import Mapping

from thm3d.model.model import Model

# A field that is zero, or does not change, is held to this share of the size that the others imply.
_FLOOR = 1e-6
_BESIDE = 1e-3  # likewise, between the fields and the stress of rock that yields or creeps
_ROUNDING = 1e-13  # some hundred times the machine's precision


class Accuracy:
    def __init__(self, model: Model) -> None:
        fields = [model.fields[key] for key in model.unknowns]
        self._scales = {field.key: field.scale for field in fields}
        self._parents = {field.key: field.lies_in or field.key for field in fields}
        self._initial = {
            field.key: 0.0 if field.initial is None else field.space.norm(field.initial)
            for field in fields
        }

    def allowed(self, sizes: Mapping[str, float], tolerance: float) -> dict[str, float]:
        """`sizes` are the norms of the fields' changes from the initial state, and of any stresses."""
        scales, initial, stress = self._scales, self._initial, sizes.get("stress", 0.0)
        change = max(stress, *(scale.drives * sizes[key] for key, scale in scales.items()))
        common = max(change, *(scale.rests * initial[key] for key, scale in scales.items()))
        common, floor = max(common, sizes.get("rest", 0.0)), max(_FLOOR * tolerance, _ROUNDING)
        allowed = {
            key: max(
                tolerance
                * (change if scale.auxiliary else max(sizes[key], sizes[self._parents[key]])),
                floor * max(initial[key], scale.follows * common),
                _BESIDE * tolerance * scale.follows * stress,
            )
            for key, scale in scales.items()
        }
        if "stress" in sizes:
            allowed["stress"] = max(tolerance * max(stress, _BESIDE * change), floor * common)
        return {key: own or 1.0 for key, own in allowed.items()}
