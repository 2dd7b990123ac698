"""A simulator in Python as a plant's part: a user's class, or one of ours around another tool."""

from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from gridhelm.fmi.axes import Axes
from gridhelm.grid.battery import Batteries
from gridhelm.storage import Storage

from ..drivers.local import LocalModel
from ..studies import Study
from ..support.code import users_code
from ..support.errors import RunError
from .layout import dispatch, layout_config, store_values
from .parts import PLANT, Part


def python_part(study: Study, make: Callable[[], Any], every_tick: bool = True) -> Part:
    """`make` is called when the run starts, and gives an object with `step(time, size, inputs)`.

    `step` holds the inputs from `time` for `size` seconds, and returns the outputs by name, or y alone. The
    first call has size 0. Besides the plant's ports, `inputs` has `p` and `q`: the halves of u, with each
    array's power in the place of its setpoint. A method `close` is called at the end.

    Unless it returns `soc` itself, its batteries are counted here, and an empty or full one's P is cut.
    """
    start = {
        "u": dispatch(study),
        "pv_power": [der.p for der in study.arrays],
        **{port: [] for port in ("load_p", "load_q", "closed")},
    }
    return Part(PLANT, "Plant", {}, start, every_tick, make=partial(_Model, study, make))


def _batteries(study: Study) -> Batteries | None:
    if not study.stores:
        return None
    values, ders = (
        {name: np.array(value) for name, value in store_values(study).items()},
        np.array(study.stores),
    )
    return Batteries(Storage(values["energy"][ders], values["efficiency"][ders]), ders, values["soc_start"])


class _Model(LocalModel):
    def __init__(self, study: Study, make: Callable[[], Any], start: dict[str, Any]) -> None:
        layout = Axes(layout_config(study)).layout
        self._pv, self._stores = layout.pv, list(layout.storage)
        self._sizes = {"y": layout.outputs, "p": layout.ders, "q": layout.ders}
        self._sizes |= {"soc": layout.ders} if study.stores else {}
        self._batteries = _batteries(study)
        self._sizes["S_true"] = layout.outputs * layout.inputs
        inputs = {name: np.array(value) for name, value in start.items() if "[" not in name}
        self._inputs = {
            name: array if array.dtype == bool else array.astype(float) for name, array in inputs.items()
        }
        self.arrays, self._doing = dict(self._inputs), "the plant, at the start"
        self.set(start)
        with users_code(self._doing):
            self._own = make()
        try:
            self.step(0.0, 0.0)
        except BaseException:
            self.close()
            raise

    def step(self, time: float, size: float) -> None:
        inputs = {name: array.copy() for name, array in self._inputs.items()}
        p, q = inputs["u"].copy().reshape(2, -1)
        p[self._pv] = inputs["pv_power"]
        if self._batteries:
            p = np.clip(p, *self._batteries.power_range(size))
            inputs["u"][self._stores] = p[self._stores]
        self._doing = f"{type(self._own).__name__}, at t = {time:.10g} s"
        with users_code(self._doing):
            answer = self._own.step(time, size, SimpleNamespace(**inputs, p=p, q=q))
        outputs = answer if isinstance(answer, Mapping) else {"y": answer}
        self.arrays = {
            name: self.numbers(self._doing, name, value, self._sizes.get(name))
            for name, value in outputs.items()
        } | self._inputs
        if "soc" in outputs:
            self._batteries = None
        elif self._batteries:
            self._batteries.give(self.arrays.get("p", p * inputs.get("available", True)), size)
            self.arrays["soc"] = self._batteries.soc.copy()

    def get(self, names: Any) -> dict[str, Any]:
        try:
            return super().get(names)
        except KeyError as error:
            raise RunError(f"{self._doing}: step did not return the output {error}") from None

    def close(self) -> None:
        with users_code(f"{type(self._own).__name__}, at the end"):
            getattr(self._own, "close", lambda: None)()
