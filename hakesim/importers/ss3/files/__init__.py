"""SS3's files as plain records, in which every setting knows its file and line."""

from hakesim.importers.ss3.files.control.parameters import Parameter
from hakesim.importers.ss3.files.folder import Ss3Files, is_ss3_folder, read_folder
from hakesim.importers.ss3.files.settings import Place, Setting, Unsupported

__all__ = [
    "Parameter",
    "Place",
    "Setting",
    "Ss3Files",
    "Unsupported",
    "is_ss3_folder",
    "read_folder",
]
