"""Which format a file of hoppings has, told by its contents."""

import re
from contextlib import suppress
from pathlib import Path

from frgcore.config.text import read_text
from frgcore.errors import InputError
from frgcore.model.wannier90.fplo import read_hamdata
from frgcore.model.wannier90.lines import MAX_FILE_MB, NumberLines
from frgcore.model.wannier90.matrices import HoppingsFile, is_tb, read_hr, read_tb

_HEAD = 2**14  # characters that tell a format
_HAMDATA = re.compile(r"^\s*(RTG|lattice_vectors|nwan)\s*:", re.MULTILINE | re.IGNORECASE)
_BY_LIBRARY = "; load it with {}, and pass that to frgcore.model_from in a Python model"
_NO_HOPPINGS = ", which holds no hoppings; give the _hr.dat or _tb.dat that write_hr or write_tb make"
_UNREAD = ", which frgcore does not read; convert it to Wannier90's _hr.dat"
_BY_ENDING = {
    (".hsx", ".tshs"): "a Hamiltonian of SIESTA" + _BY_LIBRARY.format("sisl"),
    (".h5", ".hdf5"): "an HDF5 file" + _BY_LIBRARY.format("the library that wrote it, such as TBmodels"),
    (".chk", ".chk.fmt"): "Wannier90's checkpoint" + _NO_HOPPINGS,
    (".amn", ".mmn", ".eig", ".nnkp", ".mat"): "one of Wannier90's inputs or rotations" + _NO_HOPPINGS,
    ("_r.dat",): "Wannier90's position operator" + _NO_HOPPINGS,
    ("_band.dat", "_wsvec.dat", ".xyz"): "one of Wannier90's further outputs" + _NO_HOPPINGS,
    (".scfout", ".hwr"): "a Hamiltonian of OpenMX" + _UNREAD,
    (".npz", ".npy", ".pkl", ".pickle", ".json"): "a file of Python's; load it in a Python model",
}
_BY_CONTENT = {
    r"Hamiltonian in Wannier Gauge": "OpenMX's HWR format" + _UNREAD,
    r"Matrix Dimension of|CSR Format": "ABACUS' sparse CSR format" + _UNREAD,
    r"begin\W*unit_cell_cart": "Wannier90's .win file" + _NO_HOPPINGS,
    r"Lattice Vectors \(|Maximally.Locali[sz]ed": "Wannier90's .wout file" + _NO_HOPPINGS,
    r"\A\s*<\?xml": "XML, as a DFT code writes it" + _NO_HOPPINGS,
}


def read_hoppings(path: Path) -> HoppingsFile:
    """An _hr.dat, a _tb.dat or a +hamdata, whatever its name. A refusal names other known formats."""
    try:
        lines = NumberLines(path)
        return read_tb(lines) if is_tb(lines) else HoppingsFile(read_hr(lines))
    except InputError as error:
        fault, head = error, ""
    with suppress(InputError):
        head = read_text(path, MAX_FILE_MB, titled=True)[:_HEAD]
    if _HAMDATA.search(head):
        return read_hamdata(path)
    name = path.name.lower().removesuffix(".gz")
    known = [text for pattern, text in _BY_CONTENT.items() if re.search(pattern, head, re.IGNORECASE)]
    known += [text for endings, text in _BY_ENDING.items() if name.endswith(endings)]
    raise InputError(f"{path}: this is {known[0]}") if known and path.is_file() else fault
