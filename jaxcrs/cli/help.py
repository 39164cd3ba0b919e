"""The layout and the shared wording of the help."""

import click

from jaxcrs.io.options import GEOMETRY, Reading
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import Conditioning

HEADINGS = {
    "Binning": BinningOptions.names(),
    "Preconditioning": Conditioning.names(),
    "Reading": [name for name in Reading.names() if name not in GEOMETRY],
    "Geometry from outside the headers": list(GEOMETRY),
    "Several processes": ["distributed", "coordinator", "processes", "process_id", "scheduler"],
}
READS = (
    "An INPUT is a SEG-Y, SU or SEG-2 file, a folder of them, or - for standard input. "
    "These trace header bytes are read: CDP (21), code (29), offset (37), elevations (41, 45), coordinates (71-90), "
    "delay (109), CDP X/Y (181, 185), inline and crossline (189, 193), and for tables "
    "the record (9) and channel (13)."
)
WRITES = "A .su name writes SU, and - writes SU to standard output."


def heading(parameter: click.Parameter) -> str:
    """The heading that an option is listed under."""
    return next((title for title, names in HEADINGS.items() if parameter.name in names), "Options")


class Command(click.Command):
    """Lists its options under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [one for one in self.get_params(ctx) if isinstance(one, click.Option)]
        for title in ("Options", *HEADINGS):
            rows = [row for one in options if heading(one) == title and (row := one.get_help_record(ctx))]
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
