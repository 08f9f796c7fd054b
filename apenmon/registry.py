"""Finds the installed plugins. One that fails is reported, and never stops the program."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from importlib import metadata
from typing import cast

from apenmon.core.messages import InputError
from apenmon.plugin import LiveSource, Measure, Reader

READERS = "apenmon.readers"
SOURCES = "apenmon.sources"
MEASURES = "apenmon.measures"

BUNDLED_PLUGINS = {
    "brainflow": "OpenBCI, Muse, Unicorn and other boards, live",
    "complexity": "sample entropy and permutation entropy",
    "mne": "BrainVision, EEGLAB and FIF files",
    "vitaldb": ".vital files",
    "vscapture": "nothing more: VSCapture is built in",
    "wfdb": "PhysioNet records",
}
"""The folders in plugins/, and what each adds."""

PLUGIN_FAILURES = (Exception, SystemExit)
"""What a plugin may raise without ending the program. Ctrl+C is not among them."""

_PROTOCOLS: dict[str, tuple[type, str, str]] = {
    READERS: (Reader, "open", "`suffixes` and `open`"),
    SOURCES: (LiveSource, "connect", "`connect`"),
    MEASURES: (Measure, "compute", "`label` and `compute`"),
}


@dataclass(frozen=True)
class LoadedPlugins:
    """The plugins of one group, by the name of their entry point."""

    working: dict[str, object] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    """A sentence for each plugin that is installed but cannot be used."""
    failed: dict[str, str] = field(default_factory=dict)
    """The problem of each name that is installed but not in `working`."""
    packages: dict[str, metadata.Distribution] = field(default_factory=dict)


def load_plugins(group: str) -> LoadedPlugins:
    """Load the entry points of a group, with new instances of those that name a class."""
    if group not in _PROTOCOLS:
        raise ValueError(f"group is {group!r}, but must be one of {', '.join(_PROTOCOLS)}")
    loaded = LoadedPlugins()
    for entry in sorted(_entry_points(group, loaded.problems), key=lambda entry: entry.name):
        if entry.name in loaded.working:
            loaded.problems.append(
                f"Two packages provide the plugin {entry.name}. The one in {entry.module} is "
                "not used: uninstall one of them."
            )
            continue
        if entry.dist is not None:
            loaded.packages[entry.name] = entry.dist
        try:
            loaded.working[entry.name] = _load(entry)
            loaded.failed.pop(entry.name, None)
        except PLUGIN_FAILURES as error:
            if _missing_module(error) == entry.module.partition(".")[0]:
                cause = f"its module {entry.module} is gone. Install the plugin again."
            else:
                cause = describe_failure(error)
            loaded.failed[entry.name] = f"The plugin {entry.name} could not be loaded: {cause}"
            loaded.problems.append(loaded.failed[entry.name])
    return loaded


def plugin_source(address: str) -> tuple[LiveSource, str] | None:
    """The source that `NAME:REST` names, and the rest. None if it names no plugin."""
    scheme, colon, rest = address.partition(":")
    if not colon:
        return None
    loaded = load_plugins(SOURCES)
    if scheme in loaded.working:
        return cast(LiveSource, loaded.working[scheme]), rest
    if scheme in loaded.failed:
        raise InputError(loaded.failed[scheme])
    if scheme in BUNDLED_PLUGINS:
        raise InputError(f"{address} needs the plugin {scheme}. {install_advice(scheme)}")
    return None


def describe_failure(error: BaseException) -> str:
    """End a sentence about a plugin with what went wrong, on one line."""
    if module := _missing_module(error):
        return (
            f"it is installed, but the library {module} that it needs is not. "
            "Install the plugin again, with its dependencies."
        )
    text = " ".join(str(error).split())[:300].rstrip(".")
    if isinstance(error, BrokenContractError):
        return f"{text}."
    return f"{type(error).__name__}: {text}." if text else f"{type(error).__name__}."


def install_advice(name: str) -> str:
    """How to install a bundled plugin. They are not on PyPI, so a bare name is never given."""
    return (
        "Choose “Add a plugin” under Help on the start page. Or, in the project's folder, run "
        f"`python run.py plugins {name}` or `pip install ./plugins/{name}`."
    )


def missing_requirements(package: metadata.Distribution) -> list[str]:
    """What a package always requires but is not installed, found without importing anything."""
    missing = []
    for requirement in package.requires or ():
        name = re.match(r"[\w.-]+", requirement)
        if name and ";" not in requirement:
            try:
                metadata.distribution(name[0])
            except metadata.PackageNotFoundError:
                missing.append(name[0])
    return missing


class BrokenContractError(Exception):
    """A plugin is not, or does not return, what its protocol describes."""


def _entry_points(group: str, problems: list[str]) -> list[metadata.EntryPoint]:
    # `metadata.entry_points` gives up on all packages when the metadata of one is damaged.
    found: dict[tuple[str, str], metadata.EntryPoint] = {}
    for package in metadata.distributions():
        try:
            for entry in package.entry_points.select(group=group):
                if entry.module:
                    found.setdefault((entry.name, entry.value), entry)
        except Exception:
            if _mentions(package, group):
                problems.append(f"The entry points of {package.name} are damaged: reinstall it.")
    return list(found.values())


def _mentions(package: metadata.Distribution, group: str) -> bool:
    try:
        return group in (package.read_text("entry_points.txt") or "")
    except (OSError, ValueError):
        return False


def _load(entry: metadata.EntryPoint) -> object:
    target = entry.load()
    plugin = target() if isinstance(target, type) else target
    protocol, method, members = _PROTOCOLS[entry.group]
    if not isinstance(plugin, protocol) or not callable(getattr(plugin, method)):
        raise BrokenContractError(f"{entry.value} is no {protocol.__name__}: it needs {members}")
    if entry.group == READERS:
        _check_suffixes(getattr(plugin, "suffixes", None))
    elif entry.group == MEASURES:
        label = getattr(plugin, "label", None)
        if not isinstance(label, str) or not label.strip():
            raise BrokenContractError(f"its label is {label!r}, but must be a few words")
    return plugin


def _check_suffixes(suffixes: object) -> None:
    if not (
        isinstance(suffixes, Collection)
        and len(suffixes) > 0
        and all(isinstance(suffix, str) and re.fullmatch(r"\..+", suffix) for suffix in suffixes)
    ):
        raise BrokenContractError(f"its suffixes are {suffixes!r}, but must be like ('.abc',)")


def _missing_module(error: BaseException) -> str | None:
    if isinstance(error, ModuleNotFoundError) and error.name and "." not in error.name:
        return error.name
    return None
