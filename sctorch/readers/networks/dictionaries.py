"""NetworkX ends each line of an edge list with the edge's attributes, as in `1 2 {'weight': 0.5}`."""

import ast
import re
from dataclasses import replace

from sctorch.errors import InputError
from sctorch.readers.networks.attributes import Attributes, weights_from
from sctorch.readers.networks.options import Options

_DICTIONARY = re.compile(rb"(?m)(?<=[ \t,;|])(\{(?:['\"].*)?\})[ \t]*$")
_PLAIN_DICTIONARY = re.compile(rb"\{(?:'weight': (?P<weight>[-+.\de]+))?\}")
_NUMPY_SCALAR = re.compile(r"^np\.\w+\((.*)\)$")  # as in np.float64(0.5)


def with_weights_for_dictionaries(data: bytes, name: str, options: Options) -> tuple[bytes, bool]:
    """The text with a weight in the place of each dictionary, and whether it had any."""
    if b"{" not in data:
        return data, False
    pieces = _DICTIONARY.split(data)
    dictionaries = pieces[1::2]
    if dictionaries:
        pieces[1::2] = _weights(dictionaries, name, options)
    return b"".join(pieces), bool(dictionaries)


def _weights(dictionaries: list[bytes], name: str, options: Options) -> list[bytes]:
    if options.is_unweighted:
        return [b"1"] * len(dictionaries)
    if not isinstance(options.weight, str):  # a place names a column, and no key
        options = replace(options, weight=None)
        weights = []
        for dictionary in dictionaries:
            plain = _PLAIN_DICTIONARY.fullmatch(dictionary)
            if plain is None:
                break
            weights.append(plain["weight"] or b"1")
        else:
            return weights  # with no need of Python's parser, which is slow
    edges = [_parsed(dictionary, name) for dictionary in dictionaries]
    return [repr(weight).encode() for weight in weights_from(edges, name, options).tolist()]


def _parsed(dictionary: bytes, name: str) -> Attributes:
    """Each value as it is written. Nothing is run."""
    try:
        tree = ast.parse(dictionary, mode="eval").body
        if isinstance(tree, ast.Dict):
            return {
                str(key.value): _NUMPY_SCALAR.sub(r"\1", ast.unparse(value)).strip("'")
                for key, value in zip(tree.keys, tree.values, strict=True)
                if isinstance(key, ast.Constant)
            }
    except (SyntaxError, ValueError, RecursionError, MemoryError):  # the last two, if it is deeply nested
        pass
    raise InputError(
        f"{name} holds {dictionary.decode()!r:.60}, which gives no weight. Write it as {{'weight': 0.5}}."
    )
