"""What a kernel's machine code depends on. Numba itself looks only at the kernel's own file, and
so would keep code with the helpers and constants of an earlier release."""

import functools
import hashlib
import re
from pathlib import Path

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


@functools.cache
def digest_of_sources(file: Path, module: str) -> str:
    """Of a module, and of all that it imports from beside it, directly or not."""
    root, files, digest = file.parents[module.count(".")], [file], hashlib.sha256()
    for each in files:
        content, imported = _read(each, root)
        digest.update(content)
        files += [path for path in imported if path not in files]
    return digest.hexdigest()[:12]


@functools.cache
def _read(file: Path, root: Path) -> tuple[bytes, list[Path]]:
    content, names = file.read_bytes(), []
    for package, members in _IMPORT.findall(content):
        names += [package, *(package + b"." + each for each in re.findall(rb"\w+", members))]
    paths = [root / f"{name.decode().replace('.', '/')}.py" for name in names]
    # Where pip has installed us, other libraries lie beside us too.
    ours = file.relative_to(root).parts[0]
    return content, [p for p in paths if p.is_relative_to(root / ours) and p.is_file()]
