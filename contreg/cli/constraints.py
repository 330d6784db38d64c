"""The text of ``--constraint``, such as "integral = 1", "x(0) = 0" or "x' >= 0 on 0 2"."""

import re

import contreg as cr

from . import expression

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_PATTERN = re.compile(
    rf"(?:integral(?:\((?P<weight>.+)\))?|x(?P<primes>'*)(?:\( *(?P<t>{_NUMBER}) *\))?)"
    rf" *(?P<relation>>=|<=|==?) *(?P<value>{_NUMBER})(?: +on +(?P<a>{_NUMBER}) +(?P<b>{_NUMBER}))?"
)
_KEYWORDS = {"=": "equals", "==": "equals", ">=": "at_least", "<=": "at_most"}
EXAMPLES = '"integral = 1", "integral(t) <= 3.2", "x(0) = 0" or "x\' >= 0 on 0 2"'


def parse(text: str) -> cr.Integral | cr.Value | cr.Derivative:
    found = _PATTERN.fullmatch(text.strip()) if len(text) <= expression.MAX_LENGTH else None
    if not found or (found["a"] and (found["t"] or found["weight"])):
        raise ValueError(f"--constraint {text!r} is not of the form {EXAMPLES}")
    limit = {_KEYWORDS[found["relation"]]: float(found["value"])}
    stretch = (float(found["a"]), float(found["b"])) if found["a"] else None
    if found["primes"] is None:
        weight = found["weight"] and expression.parse(found["weight"], ["t"])
        return cr.Integral(weight or stretch or 1.0, **limit)
    if found["t"]:
        return cr.Value(float(found["t"]), order=len(found["primes"]), **limit)
    return cr.Derivative(len(found["primes"]), on=stretch, **limit)
