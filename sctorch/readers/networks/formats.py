"""Formats that are known but not read. Each is refused by its name, with the way to one that is."""

import re
from dataclasses import dataclass
from pathlib import Path

from sctorch.errors import InputError

USE_A_KNOWN_FORMAT = "Save it as an edge list, GraphML, GML, GEXF, Pajek or Matrix Market."

_THROUGH_NETWORKX = "Open it with networkx.{}, and save it with networkx.write_graphml."
_THROUGH_SCIPY = "Load the matrix in Python, and save it with scipy.io.mmwrite."
_THROUGH_GEPHI = "Open it in Gephi, and export it as GraphML."
_DOWNLOAD = "Download the network itself."


@dataclass(frozen=True)
class _Format:
    """What a message calls it, a pattern for how it begins, the ends of its files' names, and the fix."""

    kind: str
    start: bytes | None
    suffixes: tuple[str, ...] = ()
    fix: str = USE_A_KNOWN_FORMAT

    def refuse_if_it_is(self, head: bytes, path: Path) -> None:
        begins_so = self.start is not None and re.match(self.start, head, re.DOTALL)
        if begins_so or suffixes_of(path).intersection(self.suffixes):
            raise InputError(f"{path} is {self.kind}, which is not read. {self.fix}")


_BINARY_FORMATS = (
    _Format("a NumPy array (.npy or .npz)", rb"\x93NUMPY", (".npy", ".npz"), _THROUGH_SCIPY),
    _Format("a pickle of Python or torch", rb"\x80[\x02-\x05]", (".pkl", ".pickle", ".gpickle", ".pt")),
    _Format("a MATLAB file", rb"MATLAB \d\.\d MAT-file", fix=_THROUGH_SCIPY),
    _Format("an HDF5 file", rb"\x89HDF\r\n"),
    _Format("an R data file", rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", fix="Save it with igraph::write_graph."),
    _Format("graph-tool's binary format", rb"\xe2\x9b\xbe gt"),
    _Format("an Arrow or Feather file", rb"ARROW1\0|FEA1\0"),
    _Format("an SQLite database", rb"SQLite format 3\0"),
    _Format(
        "an old Excel file (.xls), or a workbook with a password",
        rb"\xd0\xcf\x11\xe0",
        fix="Save it as .xlsx.",
    ),
    _Format("an OpenDocument file", rb"PK\x03\x04.{26}mimetype", fix="Save it as .xlsx."),
    _Format("UCINET's binary format", None, (".##h", ".##d"), "Export it from UCINET for Pajek."),
    _Format("a project of Gephi or Cytoscape", None, (".gephi", ".cys"), "Export its network as GraphML."),
)

_AFTER_COMMENTS = rb"(?:\s|(?:#|//)[^\n]*\n|/\*.*?\*/)*+"
_TEXT_FORMATS = (
    _Format("a web page, perhaps from a download that failed", rb"(?i)<(!doctype html|html)", fix=_DOWNLOAD),
    _Format("a Git LFS pointer", rb"version https://git-lfs", fix=_DOWNLOAD),
    _Format(
        "JSON", rb"\{\s*[\"}]|\[\s*[\[{\"\]]|\[\s*\d+\s*,", fix=_THROUGH_NETWORKX.format("node_link_graph")
    ),
    _Format(
        "in Graphviz's DOT language",
        _AFTER_COMMENTS
        + rb"(?i:(strict\s+)?(di)?graph)\b[^\n{\[]*+\s*\{(?!['}])",  # and no edge's dictionary
        fix=_THROUGH_GEPHI,
    ),
    _Format(
        "in UCINET's DL format",
        rb"(?i)dl(\s*\n|[\s,]+(n[rcm]?\s*=|n\s+\d+\s*(\n\s*)?(,|format|data|labels)|format\s*=))",
        (".dl",),
        "Export it from UCINET for Pajek, or from Gephi as GraphML.",
    ),
    _Format("in Netdraw's VNA format", rb"(?i)\*(node|tie) (data|properties)", fix=_THROUGH_GEPHI),
    _Format("in GUESS's GDF format", rb"(?i)nodedef>", fix=_THROUGH_GEPHI),
    _Format("in Tulip's TLP format", rb"\(tlp\s", fix=_THROUGH_GEPHI),
    _Format("in LEDA's format", _AFTER_COMMENTS + rb"LEDA\.GRAPH", fix=_THROUGH_NETWORKX.format("read_leda")),
    _Format(
        "in graph6 or sparse6 format",
        rb">>(di)?graph6<<|>>sparse6<<",
        (".g6", ".s6", ".d6", ".graph6", ".sparse6"),
        _THROUGH_NETWORKX.format("read_graph6 or read_sparse6"),
    ),
    _Format("in DIMACS format", rb"(?:c(?:[ \t][^\n]*)?\n\s*)*+p (edge|col|sp|max|min|tw) +\d+ +\d+"),
    # The lines of these can pass for those of an edge list.
    _Format("an adjacency list", None, (".adjlist",), _THROUGH_NETWORKX.format("read_adjlist")),
    _Format("in METIS format", None, (".metis",)),
    _Format("in Trivial Graph Format", None, (".tgf",)),
    _Format("in LGL format", None, (".lgl",)),
    _Format("in Cytoscape's SIF format", None, (".sif",)),
)


def suffixes_of(path: Path) -> set[str]:
    """The last two, as in .gml.gz, if the last is one of compression."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    is_packed = path.suffix.lower() in (".gz", ".bz2", ".xz", ".zst", ".zip")
    return set(suffixes[-2:] if is_packed else suffixes[-1:])


def refuse_other_binary(head: bytes, path: Path) -> None:
    """`head` is the start of the file, unpacked. Without one, its name alone is judged."""
    for known in _BINARY_FORMATS:
        known.refuse_if_it_is(head, path)


def refuse_other_text(head: bytes, path: Path) -> None:
    for known in _TEXT_FORMATS:
        known.refuse_if_it_is(head, path)
