"""A mesh with its arrays, in VTK's XML format."""

import html
from typing import Any

from ..._common import import_extra


def vtu_bytes(mesh: Any) -> bytes:
    """VTK writes into memory here, because on a full disk it would only log the error."""
    mesh = mesh.copy()
    for arrays in (mesh.GetPointData(), mesh.GetCellData(), mesh.GetFieldData()):
        for array in map(arrays.GetAbstractArray, range(arrays.GetNumberOfArrays())):
            array.SetName(html.escape(array.GetName()))  # VTK does not escape names for XML
    writer = import_extra("vtkmodules.vtkIOXML", "fields").vtkXMLUnstructuredGridWriter()
    writer.SetInputData(mesh)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise OSError("VTK could not write the mesh")
    return writer.GetOutputString().encode()
