"""The commands as Python functions: files in, files out, block by block.

Each takes its command's options as keyword arguments, with underscores for dashes: ``max_angle=50`` for
``--max-angle 50``. A value is a number, a pair, or the text that the command takes. As on the command line, angles are
in degrees and offsets are full ones. Messages go to the ``jaxcrs`` logger, and progress bars show at level INFO.
A run is a folder or a :class:`jaxcrs.Run`, and an input is files or a :class:`jaxcrs.Survey`.
Anything wrong with the input or the settings raises :class:`jaxcrs.InputError`.
"""

# ruff: noqa: I001 - one line for each method, in the order in which the help lists the commands
from jaxcrs.commands._model import demo as demo, model as model
from jaxcrs.commands._info import info as info
from jaxcrs.commands._precondition import precondition as precondition
from jaxcrs.commands._stack import stack as stack, restack as restack
from jaxcrs.commands._oct import oct as oct, crp as crp
from jaxcrs.commands._spread import spread as spread
from jaxcrs.commands._diffractions import diffractions as diffractions
from jaxcrs.commands._enhance import enhance as enhance
from jaxcrs.commands._avo import avo as avo
from jaxcrs.commands._statics import statics as statics
from jaxcrs.commands._demultiple import demultiple as demultiple
from jaxcrs.commands._tomography import tomography as tomography
from jaxcrs.commands._migrate import migrate as migrate
from jaxcrs.commands._flow import flow as flow
from jaxcrs.commands._spectrum import spectrum as spectrum
from jaxcrs.commands._plot import plot as plot
from jaxcrs.commands._view import view as view

__all__ = [name for name in list(globals()) if not name.startswith("_")]

from jaxcrs.commands._shared.keywords import list_keywords as _list_keywords

_list_keywords(globals(), __file__)
