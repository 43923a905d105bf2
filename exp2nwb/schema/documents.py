"""The specification documents of the installed pynwb and its extensions.

Loading them through hdmf takes seconds, so their JSON is cached on disk. It is the same JSON that
an NWB file keeps under /specifications.
"""

import hashlib
import importlib.util
import json
import os
import pkgutil
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from exp2nwb.model.entities import NAMESPACE
from exp2nwb.model.errors import ConversionError, describe

# namespace -> document name -> document; the document "namespace" describes the namespace itself
Documents = dict[str, dict[str, Any]]

_CACHE_VERSION = 1


def core_documents() -> Documents:
    return _documents(())


def extension_documents(names: Iterable[str]) -> Documents:
    """Extensions, each named as an installed package or by the path of its namespace file."""
    files = tuple(dict.fromkeys(file for name in names for file in _namespace_files(name)))
    if not files:
        return {}
    return {name: found for name, found in _documents(files).items() if name not in _documents(())}


def extension_defining(type_name: str) -> str | None:
    """The one installed extension that defines a type, if there is exactly one."""
    pattern = re.compile(rf"neurodata_type_def:\s*{re.escape(type_name)}\s")
    packages = {module.name for module in pkgutil.iter_modules() if module.name.startswith("ndx_")}
    found = [
        package
        for package in packages
        if any(pattern.search(file.read_text("utf-8", "replace")) for file in _yaml_files(package))
    ]
    return found[0].replace("_", "-") if len(found) == 1 else None


def _package_folder(package: str) -> Path | None:
    """Where a package lies, found without running any of its code."""
    spec = importlib.util.find_spec(package) if package.isidentifier() else None
    return Path(spec.origin).parent if spec and spec.origin else None


def _yaml_files(package: str) -> list[Path]:
    folder = _package_folder(package)
    if folder is None:
        return []
    # A checkout of the extension template keeps its spec two levels above the package.
    return sorted(folder.rglob("*.yaml")) or sorted(folder.parent.parent.parent.glob("spec/*.yaml"))


def _namespace_files(name: str, needed_by: tuple[str, ...] = ()) -> list[Path]:
    """The extension's namespace file, after those of the extensions that it builds on."""
    if name == NAMESPACE:
        return [Path(str(resources.files("exp2nwb.schemas") / f"{name}.namespace.yaml"))]
    if name.endswith((".yaml", ".yml")):
        files = [Path(name).resolve()] if Path(name).is_file() else []
    else:
        files = [f for f in _yaml_files(name.replace("-", "_")) if "namespace" in f.name]
    if not files:
        raise ConversionError(
            f"the extension {name} was not found. Install it (pip install {name}), "
            "or give the path of its namespace.yaml."
        )
    needs = re.findall(r"namespace:\s*(ndx-[\w-]+)", files[0].read_text("utf-8", "replace"))
    fresh = [need for need in needs if need not in needed_by]
    return [*(f for need in fresh for f in _namespace_files(need, (*needed_by, name))), files[0]]


def _cache_file(files: tuple[Path, ...]) -> Path:
    import platformdirs

    pynwb, hdmf = (_package_folder(package) or Path() for package in ("pynwb", "hdmf"))
    folders = [pynwb / "nwb-schema/core", hdmf / "common/hdmf-common-schema/common"]
    digest = hashlib.sha256(str(_CACHE_VERSION).encode())
    for folder in [*folders, *(file.parent for file in files)]:
        for file in sorted(folder.glob("*.y*ml")):
            digest.update(file.read_bytes())
    digest.update(repr([file.name for file in files]).encode())
    folder = Path(os.environ.get("EXP2NWB_CACHE") or platformdirs.user_cache_dir("exp2nwb"))
    return folder / f"schema-{digest.hexdigest()[:24]}.json"


def _documents(files: tuple[Path, ...]) -> Documents:
    return _cached(_cache_file(files) if files else _core_cache_file(), files)


@cache
def _core_cache_file() -> Path:
    return _cache_file(())


@cache
def _cached(file: Path, files: tuple[Path, ...]) -> Documents:
    with suppress(OSError, ValueError):
        return json.loads(file.read_bytes())
    documents = _load_through_hdmf(files)
    with suppress(OSError):  # without a cache, the next run is only slower
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_suffix(f".{os.getpid()}.partial")
        partial.write_text(json.dumps(documents), "utf-8")
        partial.replace(file)
    return documents


def _load_through_hdmf(files: tuple[Path, ...]) -> Documents:
    import pynwb
    from hdmf.backends.utils import NamespaceToBuilderHelper
    from hdmf.build import TypeMap
    from hdmf.spec import NamespaceCatalog, SpecWriter
    from pynwb.spec import NWBDatasetSpec, NWBGroupSpec, NWBNamespace

    class Collector(SpecWriter):
        def __init__(self) -> None:
            self.documents: dict[str, Any] = {}

        def write_spec(self, spec_file_dict: Any, path: str) -> None:
            self.documents[path] = json.loads(json.dumps(spec_file_dict))

        def write_namespace(self, namespace: Any, path: str) -> None:
            self.write_spec({"namespaces": [namespace]}, path)

    # A catalog of our own: pynwb's also holds whatever extensions this process has imported.
    catalog = NamespaceCatalog(NWBGroupSpec, NWBDatasetSpec, NWBNamespace)
    installed = pynwb.get_type_map().namespace_catalog
    for name in ("hdmf-common", "hdmf-experimental", "core"):
        catalog.add_namespace(name, installed.get_namespace(name))
    for file in files:
        try:
            with warnings.catch_warnings(action="ignore"):
                TypeMap(catalog).load_namespaces(str(file))
        except Exception as error:
            raise ConversionError(
                f"{file}: this extension does not load ({describe(error)}). Install a version "
                f"that works with pynwb {pynwb.__version__}."
            ) from error
    documents = {}
    for name in catalog.namespaces:
        collector = Collector()
        builder = NamespaceToBuilderHelper.convert_namespace(catalog, name)
        builder.export("namespace", writer=collector)
        documents[name] = collector.documents
    return documents
