"""The papers behind each setting. docs/citing.md lists the same ones."""

from collections.abc import Mapping
from typing import Any

FLOW = "Beyer, Hauck and Klebl, Eur. Phys. J. B 95, 65 (2022), arXiv:2201.05990"
ADAPTIVE_LOOPS = "Kaye, Beck, Barnett, Van Muñoz and Parcollet, arXiv:2211.12959"
MEAN_FIELD = "Wang, Eberlein and Metzner, arXiv:1312.0870"
OF_METHOD = {
    "tufrg": ["Lichtenstein et al., arXiv:1604.06296", "TU²FRG, arXiv:2201.06299"],
    "npatch": ["Honerkamp, Salmhofer, Furukawa and Rice, arXiv:cond-mat/9912358"],
    "dynamic": [
        "Tagliavini et al., arXiv:1807.02697",
        "Hille et al., Phys. Rev. Research 2, 033372 (2020)",
        "Kaye, Chen and Parcollet, Phys. Rev. B 105, 235115 (2022)",
    ],
}
OF_REGULATOR = {
    "omega": ["Husemann and Salmhofer, arXiv:0812.3824"],
    "temperature": ["Honerkamp and Salmhofer, Phys. Rev. B 64, 184516 (2001)"],
}


def references_of(point: Mapping[str, Any]) -> list[str]:
    """Of a point with its defaults filled in."""
    method = point["method"]
    found = [FLOW, *OF_METHOD.get(method["name"], [])]
    if method["name"] == "tufrg" and method["mesh"] == "auto":
        found.append(ADAPTIVE_LOOPS)
    return found + OF_REGULATOR.get(point["flow"]["regulator"], [])
