"""Tiny packages, and an index of them in a folder."""

import io
import tarfile
import zipfile


def write_wheel(index, name, version="1.0", tag="py3-none-any", requires=()):
    about = f"{name}-{version}.dist-info"
    lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
    with zipfile.ZipFile(_new_file(index, name, f"{name}-{version}-{tag}.whl"), "w") as wheel:
        wheel.writestr(
            f"{about}/METADATA", "\n".join(lines + [f"Requires-Dist: {one}" for one in requires])
        )
        wheel.writestr(f"{about}/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        wheel.writestr(f"{about}/RECORD", "")


def write_source_release(index, name, version, setup_py):
    with tarfile.open(_new_file(index, name, f"{name}-{version}.tar.gz"), "w:gz") as archive:
        member = tarfile.TarInfo(f"{name}-{version}/setup.py")
        member.size = len(setup_py.encode())
        archive.addfile(member, io.BytesIO(setup_py.encode()))


def _new_file(index, name, file):
    (index / name).mkdir(parents=True, exist_ok=True)
    with (index / name / "index.html").open("a") as page:
        page.write(f'<a href="{file}">{file}</a>\n')
    return index / name / file
