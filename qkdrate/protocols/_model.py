"""A protocol with a channel model and named parameters: what the commands run."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qkdrate._errors import InputError, suggestion
from qkdrate._html import table
from qkdrate._inputs import as_list
from qkdrate.analysis._counts import MOST_SIGNALS
from qkdrate.analysis._experiment import Experiment
from qkdrate.protocols._parameter import Parameter, Value

FINITE_SIZE = (
    Parameter(
        "signals",
        None,
        "number of signals sent; unset means the asymptotic limit",
        low=1,
        high=MOST_SIGNALS,
        logarithmic=True,
    ),
    Parameter(
        "test_fraction",
        0.1,
        "share of the signals that are test rounds, if signals is set",
        low=1e-9,
        high=0.999,
        logarithmic=True,
    ),
    Parameter(
        "epsilon",
        1e-10,
        "security parameter, if signals is set",
        low=1e-100,
        high=0.5,
        logarithmic=True,
    ),
)


class Model:
    """A named family of experiments.

    Parameters
    ----------
    build
        Takes every parameter by keyword and returns an `Experiment`.
    assumptions
        What the security proof takes for granted.
    finite_size
        Whether to add the parameters ``signals``, ``test_fraction`` and ``epsilon``. They are
        handled for you and not passed to `build`.
    transmittance
        Takes a mapping of all parameters and returns the transmittance from Alice to Bob. Plots
        against loss then show the repeaterless bound.
    """

    def __init__(
        self,
        name: str,
        summary: str,
        build: Callable[..., Experiment],
        parameters: Iterable[Parameter] = (),
        assumptions: Iterable[str] = (),
        *,
        finite_size: bool = True,
        transmittance: Callable[[Mapping[str, Any]], float] | None = None,
    ) -> None:
        if not (isinstance(name, str) and name and isinstance(summary, str) and callable(build)):
            raise InputError("a Model takes a name, a summary and a function, in that order")
        self.name, self.summary = name, summary
        self._build, self._transmittance = build, transmittance
        self._own = as_list(parameters, "parameters", "qkdrate.Parameter")
        if not all(isinstance(parameter, Parameter) for parameter in self._own):
            raise InputError("parameters must be a list of qkdrate.Parameter")
        self.parameters: tuple[Parameter, ...] = (*self._own, *FINITE_SIZE * finite_size)
        self.assumptions = tuple(map(str, as_list(assumptions, "assumptions", "sentences")))
        self._by_name = {parameter.name: parameter for parameter in self.parameters}
        names = [parameter.name for parameter in (*self._own, *FINITE_SIZE)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{name} cannot take a second parameter named {repeated[0]!r}")
        self._source: str | None = None  # the user's file that defines it

    def experiment(self, **parameters: Any) -> Experiment:
        """The simulated experiment at these parameters, with defaults for the rest."""
        values = self._checked(parameters)
        experiment = self._build(**{each.name: values[each.name] for each in self._own})
        if not isinstance(experiment, Experiment):
            raise InputError(f"the function of {self.name} must return a qkdrate.Experiment")
        return experiment

    def _parameter(self, name: str) -> Parameter:
        if name in self._by_name:
            return self._by_name[name]
        if any(name == parameter.name for parameter in FINITE_SIZE):
            raise InputError(f"{self.name} has no finite-size analysis, so it takes no {name}")
        raise InputError(
            f"{self.name} has no parameter {name!r}; {suggestion(name, self._by_name)}"
        )

    def _checked(self, parameters: Mapping[str, Any]) -> dict[str, Value]:
        given = {name: self._parameter(name)._checked(value) for name, value in parameters.items()}
        return {each.name: given.get(each.name, each.default) for each in self.parameters}

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self.summary}>"

    def _repr_html_(self) -> str:
        rows = ((p.name, p.default, p.unit, p.description) for p in self.parameters)
        return table(f"{self.name}: {self.summary}", ("name", "default", "unit", "meaning"), rows)
