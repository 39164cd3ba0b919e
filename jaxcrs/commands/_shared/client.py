"""The `client` argument, which every command that can run on a cluster takes."""

import inspect
from functools import wraps
from pathlib import Path
from typing import Any, cast

from jaxcrs.commands._shared.byte_order import AnyCommand
from jaxcrs.errors import InputError
from jaxcrs.runs.cluster.private import require_dask


def takes_client(command: AnyCommand) -> AnyCommand:
    """Give a command the argument ``client``: a Dask client, or a scheduler's address or file, to work on."""

    @wraps(command)
    def shared(*arguments: object, client: Any = None, **settings: object) -> object:
        if client is None:
            return command(*arguments, **settings)
        require_dask()
        from jaxcrs.runs.cluster.dask_executor import on_cluster

        given = inspect.signature(command).bind(*arguments, **settings).arguments
        inputs = given.get("inputs")
        if "-" in (inputs if isinstance(inputs, list | tuple) else [inputs]):
            raise InputError("The workers of a cluster cannot read standard input. Give a file that they all see.")
        with on_cluster(client, Path(given["output"])):
            return command(*arguments, **settings)

    return cast(AnyCommand, shared)
