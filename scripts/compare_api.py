"""Compares two folders of rustdoc's JSON, and lists what would break a program written for the first.

An API is a set of facts: that a path names something, that a function has a signature, that a type
has a trait, that an exhaustive type has exactly these fields or cases, and that a trait needs
exactly these items. Every old fact must still hold. Re-exports are followed from crate to crate,
so an item may move. Of hidden items only the paths count.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Item = dict[str, Any]
Fact = tuple[str, str]

# The compiler's own traits, which no stable program can name.
UNSTABLE = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}


def shape(node: Any) -> Any:
    """A signature without ids, module paths and empty parts."""
    if isinstance(node, list):
        return [shape(each) for each in node]
    if not isinstance(node, dict):
        return node
    return {
        key: value.split("::")[-1] if key == "path" else shape(value)
        for key, value in node.items()
        if key != "id" and value not in (None, False, [])
    }


def text(node: Any) -> str:
    """A signature as one line."""
    return json.dumps(shape(node), separators=(",", ":")).replace('"', "")


class Api:
    """The crates of one revision."""

    def __init__(self, folder: Path) -> None:
        self.crates = {file.stem: json.loads(file.read_text()) for file in folder.glob("*.json")}
        self.defined = {
            (tuple(summary["path"]), summary["kind"]): (name, key)
            for name, crate in self.crates.items()
            for key, summary in crate["paths"].items()
            if summary["crate_id"] == 0
        }

    def find(self, crate: str, key: int | str | None) -> tuple[str, Item] | None:
        """An item and its crate, if that is one of ours."""
        if item := self.crates[crate]["index"].get(str(key)):
            return crate, item
        summary = self.crates[crate]["paths"].get(str(key))
        if not summary or summary["crate_id"] == 0:
            return None
        if len(summary["path"]) == 1 and (other := summary["path"][0]) in self.crates:
            return self.find(other, self.crates[other]["root"])
        found = self.defined.get((tuple(summary["path"]), summary["kind"]))
        return self.find(*found) if found else None

    def items(self, crate: str, keys: list[int | None]) -> list[Item]:
        """Those of the items that are public."""
        return [found[1] for key in keys if (found := self.find(crate, key))]

    def facts(self, with_hidden: bool) -> set[Fact]:
        """All facts. Without `with_hidden`, hidden items give only their paths."""
        return {
            fact
            for name, crate in self.crates.items()
            for fact in self.walk(name, crate["index"][str(crate["root"])], name, with_hidden)
        }

    def walk(
        self, crate: str, item: Item, path: str, all_: bool, hidden: bool = False
    ) -> Iterator[Fact]:
        """The facts of one item, which is reached as `path`."""
        ((kind, inner),) = item["inner"].items()
        hidden = not all_ and (hidden or "doc(hidden)" in str(item["attrs"]))
        if kind == "use":
            name = path if inner["is_glob"] else f"{path}::{inner['name']}"
            target = self.find(crate, inner["id"])
            yield from self.walk(*target, name, all_, hidden) if target else [(name, "exists")]
            return
        yield path, "exists"
        members: list[Item] = []
        if kind == "module":
            members = self.items(crate, inner["items"])
        elif hidden:
            return
        elif kind == "function":
            inputs = [type_ for _, type_ in inner["sig"]["inputs"]]
            yield path, text([inputs, inner["sig"]["output"], inner["generics"]])
            yield path, text({**inner["header"], "is_const": False})
            yield from [(path, "is const")] if inner["header"]["is_const"] else []
        elif kind in ("struct", "enum", "variant"):
            members, is_whole = self.parts(crate, kind, inner)
            if is_whole and "non_exhaustive" not in item["attrs"]:
                yield path, f"has exactly {sorted(member['name'] for member in members)}"
        elif kind == "trait":
            members = self.items(crate, inner["items"])
            needed = sorted(member["name"] for member in members if is_required(member))
            yield path, f"needs exactly {needed} and {text(inner['bounds'])}"
            yield from [(path, "can be dyn")] if inner["is_dyn_compatible"] else []
        elif kind in ("constant", "static", "type_alias", "assoc_const"):
            yield path, text(inner["type"])
        elif kind == "struct_field":
            yield path, text(inner)
        for block in self.items(crate, inner.get("impls", []) if kind != "struct_field" else []):
            impl = block["inner"]["impl"]
            if impl["trait"] is None:
                members += self.items(crate, impl["items"])
            elif not (
                impl["blanket_impl"]
                or impl["is_negative"]
                or shape(impl["trait"])["path"] in UNSTABLE
            ):
                yield path, f"implements {text(impl['trait'])}"
        for member in members:
            name = path if "use" in member["inner"] else f"{path}::{member['name']}"
            yield from self.walk(crate, member, name, all_, hidden)

    def parts(self, crate: str, kind: str, inner: Item) -> tuple[list[Item], bool]:
        """A type's fields or cases, and whether none is private."""
        if kind == "enum":
            return self.items(crate, inner["variants"]), not inner["has_stripped_variants"]
        if isinstance(inner["kind"], str):
            return [], True
        (fields,) = inner["kind"].values()
        if isinstance(fields, list):
            return self.items(crate, fields), None not in fields
        return self.items(crate, fields["fields"]), not fields["has_stripped_fields"]


def is_required(member: Item) -> bool:
    """Whether each implementation of a trait has to give this item."""
    ((kind, inner),) = member["inner"].items()
    return not inner[{"function": "has_body", "assoc_const": "value", "assoc_type": "type"}[kind]]


def main() -> None:
    """Prints each old fact that no longer holds."""
    old, new = (Api(Path(folder)) for folder in sys.argv[1:])
    promised = old.facts(with_hidden=False)
    broken = sorted(promised - new.facts(with_hidden=True))
    for path, fact in broken:
        print(f"{path}: no longer {fact}")
    print(f"{len(promised) - len(broken)} of {len(promised)} facts about the API still hold")
    sys.exit(bool(broken) or not promised)


if __name__ == "__main__":
    main()
