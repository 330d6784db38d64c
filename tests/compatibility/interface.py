"""Describe the public interface as plain data. Run this file at a release to record it."""

import dataclasses
import inspect
import json

import numpy as np

import contreg as cr

MODULES = {"": cr} | {
    f"{name}.": getattr(cr, name) for name in ("discrete", "kernels", "problems", "techniques")
}
# Users get these from the library, and never call their constructors.
RESULTS = {"Solution", "Solutions", "Analysis"}
OPERATORS = {
    f"__{name}__"
    for name in [
        "call",
        "len",
        "iter",
        "getitem",
        "matmul",
        "rmatmul",
        "add",
        "radd",
        "sub",
        "mul",
        "rmul",
        "truediv",
        "pow",
        "neg",
    ]
}


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if p.name != "self" and not p.name.startswith("_")
    ]


def members(thing):
    """Return the public members of a class or an object, with the arguments of its methods."""
    kind = thing if inspect.isclass(thing) else type(thing)
    names = {name for name in dir(thing) if not name.startswith("_") or name in OPERATORS}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"}
    names -= {"add_note"}  # not in every Python
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    ours = lambda f: (
        callable(f)
        and inspect.isroutine(f)
        and (getattr(f, "__module__", "") or "").startswith("contreg")
    )
    return {name: arguments(f) if ours(f) else None for name, f in found.items()}


def examples():
    """Return results whose classes are not exported, or whose attributes a class does not show."""
    problem, s = cr.problems.gravity(), np.linspace(0, 1, 20)
    K, values = problem.kernel, cr.add_noise(problem.data(s), 0.01, rng=0)
    table = cr.compare(K, cr.Samples(s, values), n=8, scheme="midpoint")
    return {
        "kron": cr.kron(K, K),
        "sve": K.sve(2),
        "gsvd": cr.gsvd(K, 2, 2),
        "solve": table.rows[0].solution,
        "solve_many": cr.solve_many(K, s, [values]),
        "compare.rows": table.rows[0],
        "discretize": cr.discrete.discretize(K, 4),
        "second_difference": cr.discrete.second_difference(8, "dirichlet"),
        "NdKernel": cr.NdKernel(np.add, s=[(0, 1)] * 2, t=[(0, 1)] * 2),
    }


def describe():
    found, results = {}, examples()
    for prefix, module in MODULES.items():
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and name not in RESULTS:
                found[prefix + name] = arguments(thing)
            else:
                found[prefix + name] = None
            # What SciPy keeps on a base class in one version is on the instance in the next.
            alike = [result for result in results.values() if type(result) is thing]
            for one in [*alike, thing] if inspect.isclass(thing) else ():
                found |= {f"{prefix}{name}.{key}": value for key, value in members(one).items()}
    for name, thing in results.items():
        found |= {f"{name}().{key}": value for key, value in members(thing).items()}
    return found


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in describe().items())
    print("{\n" + ",\n".join(lines) + "\n}")
