"""`hpcseis steps`"""

from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[OP]", help="A step, or a table such as input.")
    ] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the whole job reference.")] = False,
) -> None:
    """List the steps, or the parameters of one."""
    from hpcseis.job import reference

    print(reference.markdown() if markdown else reference.details(name) if name else reference.summary())
