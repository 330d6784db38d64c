"""A technique's data from a file, with what the file says about them."""

import inspect
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import contreg as cr

from .._arrays import Array
from ..files.columns import label
from ..files.counts import with_numbered_rows
from ..files.formats.interface import StoredCurve
from ..files.images import read_image
from ..files.maps import GridReading, read_map
from ..files.reader import Reader
from ..files.roles import Roles, column_named, trusted_labels, with_roles
from ..files.units import unit_text
from .analysis import Choice

Source = str | os.PathLike[str] | cr.Samples
READING = [*inspect.signature(cr.Samples.read).parameters][1:]
PARTS = ("its imaginary part", "its error")


class FileData(NamedTuple):
    data: cr.Samples
    choices: Mapping[str, Choice] = {}
    notes: tuple[str, ...] = ()
    names: Mapping[str, str] = {}  # of the columns, by their roles
    units: Mapping[str, str] = {}  # by role, as they are written
    settings: Mapping[str, float] = {}  # by the names of the technique's options
    header: str = ""  # the start of the text
    guessed_imag: bool = False  # a column is the imaginary part only by its position


def reader_of(path: Any, options: Mapping[str, Any]) -> Reader:
    given = {name: options[name] for name in READING if name in options and name != "block"}
    if options.get("imag") == "none":
        given["imag"] = None
    return Reader(path, unpack=True, zero_sigma=True, **given)


def _wanted(roles: Roles, options: Mapping[str, Any]) -> Roles:
    return roles._replace(imag="", third="") if options.get("imag") == "none" else roles


def reader_with_roles(path: Any, options: Mapping[str, Any], roles: Roles) -> Reader:
    """Return a reader of the columns that a technique would read."""
    reader = reader_of(path, options)
    numbered = with_numbered_rows(reader) if roles.alone else None
    return numbered or with_roles(reader, _wanted(roles, options), None)[0]


def curves_in(source: Source, options: Mapping[str, Any], roles: Roles) -> dict[int, StoredCurve]:
    """Return the curves of a file by their blocks, as far as they are known and left to choose."""
    is_file = isinstance(source, str | os.PathLike)
    return reader_with_roles(source, options, roles).curves() if is_file else {}


def image_in(source: Source, options: Mapping[str, Any]) -> Array | None:
    """Return the pixels of a file that holds an image, and otherwise None."""
    if isinstance(source, cr.Samples) or "columns" in options:
        return None
    return read_image(reader_of(source, options), options.get("block"))


def map_in(source: Any, options: Mapping[str, Any], first_axis: str, roles: Roles) -> GridReading:
    found = read_map(reader := reader_of(source, options), first_axis, roles)
    unit = reader.contents.units.get("s")
    return found._replace(names=[f"{name} ({unit})" for name in found.names]) if unit else found


def read_file(technique: str, path: Any, options: Mapping[str, Any], roles: Roles) -> FileData:
    reader, block = reader_of(path, options), options.get("block")
    contents, roles = reader.contents, _wanted(roles, options)
    if contents.title and technique not in contents.techniques and "columns" not in options:
        others = f"use {' or '.join(contents.techniques)}, or " if contents.techniques else ""
        raise ValueError(
            f"{path} is {contents.title}, which {technique} does not analyse; {others}say what to "
            "read with columns="
        )
    if roles.alone and (numbered := with_numbered_rows(reader)):
        reading = numbered.read()
        lone = {
            "columns": Choice("0", "the counts from the only column, with a row for each channel")
        }
        return FileData(cr.Samples(reading.s, reading.values), lone, header=reader.head)

    choices, notes = {}, []
    if block is None and "columns" in options and contents.curves and len(reader.tables) > 1:
        own = contents.curves[0].table  # the format's table, rather than one of its other records
        block = own if isinstance(own, int) and reader.tables[own].has(reader.columns) else None
    reader, table = with_roles(reader, roles, block)
    # Where several tables have the same names, the reader warns that it took the first.
    alike = [other for other in reader.tables if other.names == table.names]
    if block is None and table.names and alike != reader.tables and not reader.curves():
        block = reader.tables.index(table)
        choices["block"] = Choice(str(block), "it has the columns' names")
        if len(alike) > 1:
            notes.append(f"the first of {len(alike)} tables was read; block= picks one")
    reading = reader.read(block)

    labels, indices = trusted_labels(reading.table, roles), reading.indices
    names = {role: "".join(labels[i : i + 1]) for role, i in indices.items()}
    words = dict(zip(("s", "g", "imag", "sigma"), (*roles.words, *PARTS), strict=True))
    how = ", ".join(f"{words[role]} from {label(i, names[role])}" for role, i in indices.items())
    choices["columns"] = Choice(f"{indices['s']}, {indices['g']}", how + reading.table.place)
    units = {role: unit_text(name) or contents.units.get(role, "") for role, name in names.items()}
    is_guessed = "imag" in names and "imag" not in options and not contents.curves

    kept = np.ones(len(reading.s), bool) if reading.sigma is None else reading.sigma != 0
    if not kept.any():
        raise ValueError(f"{path} has only zeros in the column of sigma=; choose another")
    if not kept.all():
        notes.append(f"{(~kept).sum()} row(s) with a standard deviation of 0 were left out")
    sigma = None if reading.sigma is None else reading.sigma[kept]
    return FileData(
        cr.Samples(reading.s[kept], reading.values[kept], sigma),
        choices,
        tuple(notes),
        names,
        units,
        reading.curve.settings if reading.curve else {},
        reader.head,
        is_guessed and column_named([names["imag"]], roles.imag) is None,
    )
