"""The API reference is complete: it lists every public name, explains every argument and field, and its examples run."""

import dataclasses
import doctest
import inspect
import re

import numpy as np

import bcd_nna as bn
from tools.api import TASKS, entries
from tools.public_names import public_names

LISTED = {name: item for task in TASKS for name, item in entries(task).items() if callable(item)}


def test_every_public_name_is_listed_once():
    last_parts = [name.rpartition(".")[2] for task in TASKS for name in entries(task)]
    assert len(last_parts) == len(set(last_parts))
    public = {name.rpartition(".")[2] for name in public_names() if re.fullmatch(r"bcd_nna[a-z_.]*\.\w+", name)}
    assert public == set(last_parts)


def unexplained(name, item):
    """What the docstrings of a function or a class leave out."""
    text = inspect.getdoc(item) or ""
    if isinstance(item, type) and issubclass(item, Exception):
        return [] if text else [name]
    arguments = [a for a in inspect.signature(item).parameters if a != "self" and not a.startswith("_")]
    if dataclasses.is_dataclass(item):
        arguments += [field.name for field in dataclasses.fields(item) if not field.name.startswith("_")]
    if re.search(r"arguments.* are those of `\w+`", text):
        arguments = []
    missing = [f"{name}: {a}" for a in arguments if not re.search(rf"^\s+\**{a}:|`{a}\b", text, re.MULTILINE)]
    missing += [] if text else [name]
    for key, member in inspect.getmembers(item) if isinstance(item, type) else ():
        if not key.startswith("_") and inspect.isfunction(member) and member.__module__.startswith("bcd_nna"):
            missing += unexplained(f"{name}.{key}", member)
        elif not key.startswith("_") and isinstance(member, property) and not member.__doc__:
            missing.append(f"{name}.{key}")
    return missing


def test_every_argument_and_field_is_explained():
    assert [gap for name, item in LISTED.items() for gap in unexplained(name, item)] == []
    functions = {name: item for name, item in LISTED.items() if inspect.isfunction(item)}
    giving = [name for name, item in functions.items() if inspect.signature(item).return_annotation != "None"]
    assert [name for name in giving if "Returns:" not in LISTED[name].__doc__] == []


def test_a_gap_is_noticed():
    def half(a, b):
        """Halve `a`."""

    assert unexplained("half", half) == ["half: b"]


def test_examples_run(tmp_path, monkeypatch):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for name, item in LISTED.items():
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        runner.run(doctest.DocTestParser().get_doctest(item.__doc__, {"bn": bn, "np": np}, name, None, None))
    assert runner.failures == 0 and runner.tries > 20
