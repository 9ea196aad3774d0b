"""The rules of docs/architecture.md that the import linter cannot check."""

import ast
import re
from pathlib import Path

import sbmlosc

ROOT, REPOSITORY = Path(sbmlosc.__file__).parent, Path(__file__).parents[1]
FOLDERS = sorted(each.parent for each in ROOT.glob("*/__init__.py"))
# Of named tuples, and of numba's objects.
FOREIGN = {"_replace", "_asdict", "_rebuild", "_reduce", "_cache", "_exit", "_numba_type_"}


def nodes(folder):
    for file in folder.rglob("*.py"):
        yield from ast.walk(ast.parse(file.read_text(encoding="utf-8")))


def test_no_folder_hides_a_public_name():
    assert not {each.name for each in FOLDERS} & set(sbmlosc.__all__)


def test_no_folder_reads_the_private_attributes_of_another():
    for folder in FOLDERS:
        own, used = set(FOREIGN), set()
        for node in nodes(folder):
            if isinstance(node, ast.FunctionDef):
                own.add(node.name)
            elif isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[1]:
                is_own = getattr(node.value, "id", None) in ("self", "cls")
                (own if is_own else used).add(node.attr)
        assert used <= own, f"{folder.name} reads {used - own}"


def test_one_file_has_numbas_private_modules_and_none_has_typed_pointers():
    sources = {path.name: path.read_text(encoding="utf-8") for path in ROOT.rglob("*.py")}
    private = re.compile(r"(?:from|import) numba\.(?!extending)")
    assert [name for name, text in sources.items() if private.search(text)] == ["_cache.py"]
    assert [name for name, text in sources.items() if "as_pointer(" in text] == []


def test_the_tests_mirror_the_folders():
    assert [each.name for each in FOLDERS if not (Path(__file__).parent / each.name).is_dir()] == []


def test_scripts_import_only_what_exists():
    """They are not run here, so a name that has moved would go unnoticed."""
    for path in [*REPOSITORY.glob("scripts/*.py"), *REPOSITORY.glob("benchmarks/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("sbmlosc"):
                exec(ast.unparse(node), {})
