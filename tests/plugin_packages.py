"""Installs plugins as pip would, in a folder that hides all others from the registry."""

import sys
from functools import partial
from importlib import invalidate_caches, metadata
from textwrap import dedent

import pytest


@pytest.fixture
def install(tmp_path, monkeypatch):
    site = tmp_path / "site"
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(
        metadata, "distributions", partial(metadata.distributions, path=[str(site)])
    )
    modules = []

    def install(group, name, source, *, target="Plugin", package=None, requires=()):
        module = f"plugin_under_test_{len(modules)}"
        modules.append(module)
        if source is not None:
            (site / f"{module}.py").write_text(dedent(source), encoding="utf-8")
        info = site / f"{module}-1.0.dist-info"
        info.mkdir()
        lines = [f"Name: {package or module}", "Version: 1.0"]
        lines += [f"Requires-Dist: {requirement}" for requirement in requires]
        (info / "METADATA").write_text("\n".join(lines), encoding="utf-8")
        entry = f"[apenmon.{group}]\n{name} = {module}:{target}\n"
        (info / "entry_points.txt").write_text(entry, encoding="utf-8")
        invalidate_caches()
        return info

    yield install
    for module in modules:
        sys.modules.pop(module, None)


def measure(body):
    return f"""
        import numpy as np

        class Plugin:
            label = "A measure"

            def compute(self, epoch, rate):
                {body}
    """
