"""Users' names in C: as identifiers where they must be, and else as text that stays text."""

import contextlib
import re
import unicodedata

from ocp.model import Group, Model

_LONGEST_NAME = 32
_LONGEST_LABEL = 200
# NAME.h and libNAME.a must not hide the system's own.
_TAKEN = (
    "alloca assert c complex ctype endian errno features fenv float gcc inttypes iso646 limits "
    "locale m math memory setjmp signal stdalign stdarg stdatomic stdbool stddef stdint stdio "
    "stdlib string strings tgmath threads time uchar unistd wchar wctype"
)
_KEYWORDS = (
    "auto bool break case char const continue default do double else enum extern for goto if "
    "inline int long register restrict return short signed sizeof static struct switch typedef "
    "union unsigned void volatile while"
)


def checked_name(name: object) -> str:
    """`name`, if it can prefix C symbols and name files."""
    if not isinstance(name, str):
        raise TypeError(f"name must be text, such as 'cart', got {name!r}.")
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) or len(name) > _LONGEST_NAME:
        raise ValueError(
            f"name prefixes C symbols, so it must be up to {_LONGEST_NAME} ASCII letters and "
            f"digits, a letter first, with single underscores between them; got {name!r}."
        )
    if _is_taken(name):
        raise ValueError(f"The name {name!r} is taken by C itself. Try {name + '_mpc'!r}.")
    return name


def c_prefix(text: str) -> str:
    """A `name` for `export_c` from any text, such as a file's: "my-cart" gives "my_cart"."""
    with contextlib.suppress(ValueError):
        return checked_name(text)
    name = _identifier(text).lower()
    name = (name if name[0].isalpha() else f"mpc_{name}")[:_LONGEST_NAME].rstrip("_")
    return f"{name}_mpc" if _is_taken(name) else name


def _is_taken(name: str) -> bool:
    return name.lower() in _TAKEN.split() or name in _KEYWORDS.split()


def index_constants(model: Model, prefix: str) -> dict[str, dict[str, str]]:
    """The header's constant for each of the model's names, by kind."""
    constants: dict[str, dict[str, str]] = {}
    for kind, places in places_by_kind(model).items():
        own = constants[kind] = {}
        for name in places:
            constant = stem = f"{prefix.upper()}_{kind.upper()}_{_identifier(name)}"
            count = 1
            while constant in own.values():
                count += 1
                constant = f"{stem}_{count}"
            own[name] = constant
    return constants


def places_by_kind(model: Model) -> dict[str, dict[str, slice]]:
    """Where each name sits in the array of its kind."""
    groups: dict[str, Group] = {
        "state": model.states,
        "parameter": model.parameters,
        "control": model.controls,
    }
    objectives = {name: slice(at, at + 1) for at, name in enumerate(model.objective_names)}
    return {kind: group.slices for kind, group in groups.items()} | {"objective": objectives}


def string(text: str) -> str:
    """A C string of `text`, cut if very long. It is also safe inside a comment."""
    plain = re.compile(rb"[A-Za-z0-9 _.,:;()\[\]<>=+'%-]")
    encoded = text[:_LONGEST_LABEL].encode()
    pieces = (chr(byte) if plain.match(bytes([byte])) else f"\\{byte:03o}" for byte in encoded)
    return f'"{"".join(pieces)}"'


def _identifier(name: str) -> str:
    """`name` in capital ASCII letters: é becomes E, and θ becomes THETA."""
    parts = []
    for letter in unicodedata.normalize("NFKD", name):
        if letter.isascii():
            parts.append(letter.upper())
        elif not unicodedata.combining(letter):
            spelled = unicodedata.name(letter, "").partition(" LETTER ")[2]
            parts.append(f"_{spelled or f'U{ord(letter):04X}'}_")
    return re.sub(r"[^A-Z0-9]+", "_", "".join(parts))[:_LONGEST_LABEL].strip("_") or "UNNAMED"
