"""`population=nodes`: people whose opinions stand in the network's own file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sctorch as sc
from sctorch.cli.config import Config
from sctorch.cli.networks import NetworkPlan
from sctorch.cli.surveys import survey_arguments
from sctorch.errors import InputError, suggestion


@dataclass(frozen=True)
class Nodes:
    """A network, and the arguments with which `read_survey` reads its nodes' attributes."""

    network: NetworkPlan
    arguments: dict[str, Any]

    def build(self) -> sc.Population:
        from sctorch.readers.nodes import NODE, node_table

        file = self.network.file
        table = node_table(file.nodes.tolist(), file.attributes, Path(self.network.arguments["path"]).name)
        if "x" not in self.arguments and "topics" not in self.arguments:
            raise InputError(
                "population=nodes needs the attribute that holds each node's opinion: add population.x=NAME. "
                + suggestion("", table.columns.drop(NODE))
            )
        return sc.read_survey(table, **self.arguments, id=NODE)


def read_nodes_plan(config: Config, network: NetworkPlan | None) -> Nodes:
    if network is None or not network.from_file:
        raise InputError(
            "population=nodes takes its people from the file of coupling=network, which this run does not "
            "use. Choose that coupling, and an experiment that has one; or use population=survey."
        )
    return Nodes(network, survey_arguments(config))
