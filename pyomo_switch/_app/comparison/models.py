"""A user's Pyomo model as the subject of runs: what identifies it, and how it is sent."""

import io
import pkgutil
import sys
import types
import weakref
from collections.abc import Iterator
from typing import Any

import cloudpickle
import pyomo.environ as pyo
from pyomo.common.config import ConfigBase
from pyomo.core.expr import expression_to_string
from pyomo.gdp import Disjunct, Disjunction

from pyomo_switch._errors import InputError

_BLOCKS = (pyo.Block, Disjunct)
_WITH_EXPRESSION = (pyo.Constraint, pyo.LogicalConstraint, pyo.Objective)


def describe(model: Any) -> dict[str, Any]:
    """Its size and sense, as a store keeps them."""
    variables = [v for v in _parts(model, pyo.Var, active=True) if not v.fixed]
    senses = {objective.sense for objective in _parts(model, pyo.Objective, active=True)}
    return {
        "kind": "model",
        "sense": "maximize" if senses == {pyo.maximize} else "minimize",
        "variables": len(variables),
        "integers": sum(variable.is_integer() for variable in variables),
        "constraints": len(_parts(model, pyo.Constraint, active=True)),
    }


def content(model: Any) -> Iterator[list[Any]]:
    """All that can change a solve, the starting values included, and not the model's name."""

    def name(part: Any) -> str | None:
        return None if part is None or part is model else part.getname(fully_qualified=True)

    for v in _parts(model, pyo.Var):
        yield [name(v), v.bounds, v.domain.get_interval() or list(v.domain), v.fixed, v.value]
    for v in _parts(model, pyo.BooleanVar):
        yield [name(v), v.fixed, v.value]
    for part in _parts(model, _WITH_EXPRESSION, active=True):
        text = expression_to_string(part.expr, compute_values=True)
        yield [name(part), text, str(getattr(part, "sense", ""))]
    for part in _parts(model, Disjunction, active=True):
        yield [name(part), part.xor, [[name(each), each.active] for each in part.disjuncts]]
    for part in _parts(model, pyo.SOSConstraint, active=True):
        yield [name(part), part.level, [[name(v), weight] for v, weight in part.get_items()]]
    for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=_BLOCKS):
        if suffix.export_enabled() or suffix.direction is pyo.Suffix.LOCAL:
            yield [name(suffix), sorted([str(name(k)), str(v)] for k, v in suffix.items())]


def pack(name: str, model: Any) -> bytes:
    """The model as it is now. Its rules go by value where no other process could import them."""
    if not model.is_constructed():
        raise InputError(f"{name}: found an abstract model; pass what its create_instance gives.")
    stream = io.BytesIO()
    pickler = _Pickler(stream)
    try:
        pickler.dump(model)
    except Exception as error:
        raise InputError(
            f"{name}: the model cannot be sent to a process: {error}. Take that off the model."
        ) from None
    finally:
        for module in pickler.by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Also takes IDAES flowsheets, and rules from a file that was loaded by its path."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.by_value: list[types.ModuleType] = []
        self._seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    def reducer_override(self, thing: Any) -> Any:
        if thing is pyo.units:  # there is one in each process, and it cannot be unpickled
            return pkgutil.resolve_name, ("pyomo.environ:units",)
        if isinstance(thing, weakref.ref) and thing() is not None:  # between IDAES's blocks
            return weakref.ref, (thing(),)
        if isinstance(thing, ConfigBase):  # as in IDAES. Its class changes when it is first read
            thing.value(accessValue=False)
        if isinstance(thing, type | types.FunctionType) and thing.__module__ not in self._seen:
            self._seen.add(thing.__module__)
            module, top = sys.modules.get(thing.__module__), str(thing.__module__).split(".")[0]
            if module and not any(finder.find_spec(top, None) for finder in sys.meta_path):
                cloudpickle.register_pickle_by_value(module)
                self.by_value.append(module)
        return super().reducer_override(thing)


def _parts(model: Any, kinds: Any, active: bool | None = None) -> list[Any]:
    return list(model.component_data_objects(kinds, active=active, descend_into=_BLOCKS))
