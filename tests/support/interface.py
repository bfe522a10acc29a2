"""Prints the public interface, which each release stores as tests/stored/interface-VERSION.json."""

import dataclasses
import inspect
import json

import typer

import oatbench as ob
from oatbench import autodiff, backend
from oatbench.cli import app


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [f"{p.name}{'' if p.default is p.empty else '='}:{p.kind.name[0]}" for p in found if p.name != "self"]


def callables():
    """Each public function, class and method, and the public attributes of the classes, by dotted name."""
    for module in (ob, autodiff, backend):
        for name in module.__all__:
            if inspect.isfunction(value := getattr(module, name)) or inspect.isclass(value):
                yield f"{module.__name__}.{name}", value
            if inspect.isclass(value) and not issubclass(value, Exception):
                fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
                for member in sorted({*dir(value), *fields}):
                    if member[0] != "_" or member == "__call__":
                        yield f"{module.__name__}.{name}.{member}", getattr(value, member, None)


def takes_arguments(name, value):
    never_called = name == "oatbench.Scan" or (inspect.isclass(value) and issubclass(value, Exception))
    ours = inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)
    return ours and value.__module__.startswith("oatbench") and not never_called


def describe():
    names = {name: " ".join(parameters(value)) if takes_arguments(name, value) else "" for name, value in callables()}
    commands = typer.main.get_command(app).commands
    flags = {name: " ".join(sorted(o for p in c.params for o in p.opts if o[0] == "-")) for name, c in commands.items()}
    return {"names": names, "flags": flags}


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
