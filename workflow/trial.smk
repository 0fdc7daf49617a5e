# The launcher's trial alone, for `frgcore try-cluster`, which needs no config.
from frgcore.scan.wiring.link import Link

LINK = Link(workflow)


include: "rules/launcher.smk"
