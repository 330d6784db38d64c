"""The text of ``--constraint``, such as "integral = 1", "x(0) = 0" or "x' >= 0 on 0 2"."""

import re

import contreg as cr

from .expression import MAX_LENGTH, Expression

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_PATTERN = re.compile(
    rf"(?:integral(?:\((?P<weight>.+)\))?|x(?P<primes>'*)(?:\( *(?P<t>{_NUMBER}) *\))?)"
    rf" *(?P<relation>>=|<=|==?) *(?P<value>{_NUMBER})(?: +on +(?P<a>{_NUMBER}) +(?P<b>{_NUMBER}))?"
)
_KEYWORDS = {"=": "equals", "==": "equals", ">=": "at_least", "<=": "at_most"}
EXAMPLES = '"integral = 1", "integral(t) <= 3.2", "x(0) = 0" or "x\' >= 0 on 0 2"'


def parse(text: str) -> cr.Integral | cr.Value | cr.Derivative:
    found = _PATTERN.fullmatch(text.strip()) if len(text) <= MAX_LENGTH else None
    if not found or (found["a"] and (found["t"] or found["weight"])):
        raise ValueError(f"--constraint {text!r} is not of the form {EXAMPLES}")
    limit = {_KEYWORDS[found["relation"]]: float(found["value"])}
    stretch = (float(found["a"]), float(found["b"])) if found["a"] else None
    if found["weight"]:
        weight = Expression(found["weight"], ["t"])
        return cr.Integral(lambda t: weight({"t": t}), **limit)
    if found["primes"] is None:
        return cr.Integral(stretch or 1.0, **limit)
    if found["t"]:
        return cr.Value(float(found["t"]), order=len(found["primes"]), **limit)
    return cr.Derivative(len(found["primes"]), on=stretch, **limit)
