"""The public functions, classes, commands and flags, as plain data."""

import inspect

import click

import geonmss as gn
from geonmss.cli.main import main


def public(name):
    """A function by its name, or a method by one such as `Survey.save`."""
    found = gn
    for part in name.split("."):
        found = getattr(found, part)
    return found


def function_names():
    methods = [f"Survey.{name}" for name in vars(gn.Survey) if not name.startswith("_")]
    names = [name for name in (*gn.__all__, *methods) if inspect.isfunction(public(name))]
    return [*names, "Survey"]


def arguments(name):
    """Each argument's kind and default."""
    return {
        key: [given.kind.name, "required" if given.default is given.empty else repr(given.default)]
        for key, given in inspect.signature(public(name)).parameters.items()
        if given.kind is not given.VAR_KEYWORD and not key.startswith("_")
    }


def command(name):
    """A command by its words, such as `qgis install`."""
    found = main
    for word in name.split():
        found = found.get_command(click.Context(found), word)
    return found


def command_names(within=""):
    group = command(within)
    if not isinstance(group, click.Group):
        return [within]
    words = group.list_commands(click.Context(group))
    return [name for word in words for name in command_names(f"{within} {word}".strip())]


def flags(name):
    """Each flag: whether it is required, takes a value and repeats, its default and its choices."""
    return {
        flag: [
            option.required,
            not option.is_flag,
            option.multiple,
            option.default if isinstance(option.default, str | int | float) else None,
            list(getattr(option.type, "choices", ())),
        ]
        for option in command(name).params
        if isinstance(option, click.Option)
        for flag in (*option.opts, *option.secondary_opts)
    }


def positionals(name):
    """Whether each of a command's arguments is required, and how many words it takes."""
    found = [given for given in command(name).params if isinstance(given, click.Argument)]
    return [[given.required, given.nargs] for given in found]
