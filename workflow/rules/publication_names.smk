# What the rules of publication.smk are written with.
from frgcore.version import NUMERICS

PUBLICATION = PLAN.config.publication
PUBLISH = f"{PYTHON} -m frgcore.publication"
FROM_DATA = ("critical_u", "loops", "signs", "scaling")
FIGURES = (*FROM_DATA, "bands", "meshes", "doped_models")
BENCHMARK_FILES = ("point.yaml", "flow.h5", "maxima.csv", "vertex.npy")


def publication_entry(name):
    return PUBLICATION.model_dump_json(include={name})


def publication_sources(wildcards):
    if wildcards.figure == "doped_models":
        return [f"results/scans/{scan}/phase_diagram.nc" for _, scan in PUBLICATION.doped_models]
    return [f"results/publication/{wildcards.figure}.nc"] if wildcards.figure in FROM_DATA else []


def publication_targets():
    files = [f"{name}.{kind}" for name in FIGURES if getattr(PUBLICATION, name) for kind in ("pdf", "png")]
    if PUBLICATION.benchmark:
        files += expand(
            "benchmark/{system}/{file}", system=("hubbard", "rashba", "graphene"), file=BENCHMARK_FILES
        )
    return [f"results/publication/{file}" for file in files]
