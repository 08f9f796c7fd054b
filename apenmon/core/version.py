"""The version of apenmon, and the commit that this copy was made from.

Every start imports this module, so the libraries that find the commit are imported on demand.
"""

from contextlib import suppress
from functools import cache
from pathlib import Path

__version__ = "0.2.0"

# `git archive` fills this in, as .gitattributes asks.
_ARCHIVED_COMMIT = "$Format:%H$"
_GIT_TIMEOUT_S = 2.0


@cache
def describe_version() -> str:
    """Return the version with its commit, where that is known: "0.2.0 (commit 1a2b3c4)".

    A checkout with changes that are not committed gives "0.2.0 (commit 1a2b3c4, modified)".
    """
    home = Path(__file__).resolve().parents[2]
    if _ARCHIVED_COMMIT.isalnum():
        commit, is_modified = _ARCHIVED_COMMIT, False
    elif (home / ".git").exists() and (home / "launcher" / "pythons.py").exists():
        commit, is_modified = _checked_out_commit(home)
    else:
        commit, is_modified = _installed_commit(home), False
    if not commit:
        return __version__
    return f"{__version__} (commit {commit[:7]}{', modified' if is_modified else ''})"


def _checked_out_commit(checkout: Path) -> tuple[str, bool]:
    """Ask git for the commit, and whether a tracked file differs from it."""
    import subprocess

    # Both folders are named, or git might answer for another repository.
    git = ["git", "--no-optional-locks", f"--git-dir={checkout}/.git", f"--work-tree={checkout}"]
    with suppress(OSError, subprocess.SubprocessError, KeyError):
        lines = subprocess.run(
            [*git, "status", "--porcelain=v2", "--branch", "--untracked-files=no"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="ascii",
            errors="replace",
            timeout=_GIT_TIMEOUT_S,
            check=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        ).stdout.splitlines()
        headers = dict(line.split()[1:3] for line in lines if line.startswith("#"))
        if (commit := headers["branch.oid"]) != "(initial)":
            return commit, len(lines) > len(headers)
    return "", False


def _installed_commit(site_packages: Path) -> str:
    """Read the commit that pip noted, if it installed this copy from a git URL."""
    import json
    from importlib import metadata

    for package in metadata.distributions(name="apenmon", path=[str(site_packages)]):
        with suppress(OSError, ValueError, KeyError, TypeError):
            origin = json.loads(package.read_text("direct_url.json") or "{}")
            return str(origin["vcs_info"]["commit_id"])
    return ""
