"""A collection's settings, which are fixed when it is created."""

from typing import Annotated, Any, Self

import msgspec
from msgspec import Meta

from nearsift.hashing import curve
from nearsift.hashing.parameters import Scheme, Unit
from nearsift.index.model.replies import Collection

DEFAULT_THRESHOLD = 0.5
DEFAULT_RECALL = 0.99
LARGEST_SHINGLE = 64
LARGEST_SEED = 2**64 - 1
#: The settings that change how a text is read. Each is false by default.
TEXT_SETTINGS = ("strip_html", "fold_accents", "keep_symbols")


class Shingle(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    unit: Unit
    size: Annotated[int, Meta(ge=1, le=LARGEST_SHINGLE)]


class Analyzer(msgspec.Struct, frozen=True):
    """How a text becomes a set. `Analyzer()` is what a collection has by default."""

    unit: Unit = "word"
    size: int = 3
    strip_html: bool = False
    fold_accents: bool = False
    keep_symbols: bool = False

    @classmethod
    def of(cls, collection: Collection) -> Self:
        chosen = {name: getattr(collection, name) for name in TEXT_SETTINGS}
        return msgspec.convert(collection.shingle | chosen, cls)

    def as_settings(self) -> dict[str, Any]:
        """Return the settings to create a collection with.

        The false ones are left out, because a server of an earlier release would refuse them.
        """
        chosen = {name: True for name in TEXT_SETTINGS if getattr(self, name)}
        return {"shingle": {"unit": self.unit, "size": self.size}, **chosen}


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Every setting, resolved. This is what is stored. Decoding checks it, since kernels do not.

    Encoding leaves out the false text settings. So an earlier release opens a collection that has
    none of them, and refuses one whose texts it would read differently.
    """

    threshold: Annotated[float, Meta(gt=0, le=1)]
    recall: Annotated[float, Meta(ge=0, le=1)]
    hashes_per_table: Annotated[int, Meta(ge=1, description="K")]
    tables: Annotated[int, Meta(ge=1, description="L")]
    scheme: Scheme
    seed: Annotated[int, Meta(ge=0)]
    shingle: Shingle
    strip_html: bool = False
    fold_accents: bool = False
    keep_symbols: bool = False

    def __post_init__(self) -> None:
        if self.seed > LARGEST_SEED:  # msgspec's own bounds end at int64.
            raise ValueError("the seed is too large")

    @property
    def analyzer(self) -> Analyzer:
        shingle = self.shingle
        return Analyzer(
            shingle.unit, shingle.size, self.strip_html, self.fold_accents, self.keep_symbols
        )

    def expected_recall(self, threshold: float) -> float:
        """The chance that the bucket tables find a pair with this score."""
        return curve.candidate_probability(threshold, self.hashes_per_table, self.tables)

    def as_dict(self) -> dict[str, Any]:
        """Return every setting, the false ones too."""
        return self.as_brief_dict() | {name: getattr(self, name) for name in TEXT_SETTINGS}

    def as_brief_dict(self) -> dict[str, Any]:
        """Return the settings as they are stored, without the false ones."""
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return fields
