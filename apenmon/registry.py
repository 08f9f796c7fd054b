"""Finds the installed plugins. One that fails is reported, and never stops the program."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from importlib import metadata
from typing import cast

from apenmon.core.messages import NO_REASON, InputError, Message
from apenmon.plugin import LiveSource, Measure, Reader

READERS = "apenmon.readers"
SOURCES = "apenmon.sources"
MEASURES = "apenmon.measures"

BUNDLED_PLUGINS = {
    "brainflow": "OpenBCI, Muse, Unicorn and other boards, live",
    "complexity": "sample entropy and permutation entropy",
    "mne": "BrainVision, EEGLAB and FIF files",
    "vitaldb": ".vital files",
    "wfdb": "PhysioNet records",
}
"""The folders in plugins/, and what each adds."""

PLUGIN_FAILURES = (Exception, SystemExit)
"""What a plugin may raise without ending the program. Ctrl+C is not among them."""

# apenmon follows these addresses itself, so a plugin of that name has no use.
_BUILT_IN_SOURCES = {(SOURCES, "vscapture")}
_PROTOCOLS: dict[str, tuple[type, str, str]] = {
    READERS: (Reader, "open", "`suffixes` and `open`"),
    SOURCES: (LiveSource, "connect", "`connect`"),
    MEASURES: (Measure, "compute", "`label` and `compute`"),
}


@dataclass(frozen=True)
class LoadedPlugins:
    """The plugins of one group, by the name of their entry point."""

    working: dict[str, object] = field(default_factory=dict)
    problems: list[Message] = field(default_factory=list)
    """One for each plugin that is installed but cannot be used."""
    failed: dict[str, Message] = field(default_factory=dict)
    """The problem of each name that is installed but not in `working`."""
    packages: dict[str, metadata.Distribution] = field(default_factory=dict)


class BrokenContractError(Exception):
    """A plugin is not, or does not return, what its protocol describes."""


def load_plugins(group: str) -> LoadedPlugins:
    """Load the entry points of a group, with new instances of those that name a class."""
    loaded = LoadedPlugins()
    try:
        entries = metadata.entry_points(group=group)
    except (TypeError, ValueError) as error:
        template = (
            "No plugin is used, as the entry points of an installed package are damaged ({cause}). "
            "Install apenmon again, in a new environment."
        )
        return LoadedPlugins(
            problems=[plugin_warning("entry_points_damaged", template, cause=str(error))]
        )
    for entry in sorted(entries, key=lambda entry: entry.name):
        name = entry.name
        if (group, name) in _BUILT_IN_SOURCES:
            continue
        if name in loaded.working:
            template = (
                "Two packages provide the plugin {name}. The one in {module} is not used: "
                "uninstall one of them."
            )
            module = entry.value.partition(":")[0]
            loaded.problems.append(
                plugin_warning("plugin_twice", template, name=name, module=module)
            )
            continue
        if entry.dist is not None:
            loaded.packages[name] = entry.dist
        try:
            loaded.working[name] = _load(entry)
            loaded.failed.pop(name, None)
        except PLUGIN_FAILURES as error:
            template = "The plugin {name} could not be loaded: {cause}"
            cause = describe_failure(error)
            loaded.failed[name] = plugin_warning(
                "plugin_not_loaded", template, name=name, cause=cause
            )
            loaded.problems.append(loaded.failed[name])
    return loaded


def plugin_source(address: str) -> tuple[LiveSource, str] | None:
    """Find the source that `NAME:REST` names, and return it with the rest. None if no plugin."""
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


def plugin_warning(code: str, template: str, /, **values: object) -> Message:
    return Message(code, template, severity="warning", **values)


def describe_failure(error: BaseException) -> str:
    """Say on one line what a plugin raised, as the end of a sentence about that plugin."""
    if isinstance(error, ModuleNotFoundError) and error.name and "." not in error.name:
        return (
            f"it is installed, but the library {error.name} that it needs is not. "
            "Install the plugin again, with its dependencies."
        )
    text = " ".join(str(error).split())[:300].rstrip(".")
    if isinstance(error, BrokenContractError):
        return f"{text}."
    return f"{type(error).__name__}: {text}." if text else f"{type(error).__name__}."


def missing_plugin(subject: str, name: str) -> InputError:
    """Make the error for a file or a measure that needs an absent bundled plugin."""
    return InputError(
        f"{subject} needs the {name} plugin, which is not installed. {install_advice(name)}"
    )


def install_advice(name: str) -> str:
    """Say how to install a bundled plugin. They are not on PyPI, so pip is never named."""
    return (
        "Choose “Add a plugin” under Help on the start page. Or run "
        f"`apenmon plugins {name}`, or `python run.py plugins {name}` if run.py starts apenmon."
    )


def requirements_problem(plugin: str, package: metadata.Distribution) -> Message:
    """Say which libraries a plugin's package lacks, if any, without importing them."""
    missing = []
    for requirement in package.requires or ():
        name = re.match(r"[\w.-]+", requirement)
        if name and ";" not in requirement:
            try:
                metadata.distribution(name[0])
            except metadata.PackageNotFoundError:
                missing.append(name[0])
    if not missing:
        return NO_REASON
    template = (
        "The plugin {name} is installed, but needs {missing}. "
        "Install the plugin again, with its dependencies."
    )
    return plugin_warning("plugin_needs", template, name=plugin, missing=" and ".join(missing))


def _load(entry: metadata.EntryPoint) -> object:
    """Import a plugin, and check it against the protocol of its group."""
    try:
        target = entry.load()
    except ModuleNotFoundError as error:
        if error.name != entry.module.partition(".")[0]:
            raise
        cause = f"its module {entry.module} is gone. Install the plugin again"
        raise BrokenContractError(cause) from error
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
