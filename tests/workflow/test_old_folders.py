"""Working folders as `frgcore init` of each release made them, with rules that their users added."""

import shutil
from pathlib import Path

import pytest
from working_folder import OWN_RULES, RELEASES, TOY, Folder, jobs

STORED_FLOW = Path(__file__).parents[1] / "flow/stored/v3_missed_peak.h5"
SCAN = TOY | {"axes": {"U": [6, 0]}, "boundaries": {"rounds": 1}, "flow": {"stop": 0.5}}
SCAN["method"] = TOY["method"] | {"refine": 15}


@pytest.mark.parametrize("release", RELEASES)
def test_the_flows_of_an_old_folder_are_jobs_of_this_release(release, tmp_path):
    folder = Folder.of_release(release, tmp_path, scans={"scan": TOY | {"axes": {"U": [2, 3]}, "ranks": 2}})
    output = folder.snakemake("--dry-run", "--set-resources", "flow:mem_mb=777")
    assert jobs(output) == {"flow": 2, "dataset": 1, "diagram": 1} and output.count("memory 777 MB") == 2


@pytest.mark.slow
def test_an_old_folder_recomputes_only_the_flows_with_automatic_bonds(tmp_path):
    scan = {"model": {"name": "hubbard", "U": 3}, "method": {"name": "tufrg", "mesh": [8, 8]}}
    scan["axes"] = {"method.bond_length": [1, "auto"]}
    folder = Folder.of_release("0.2.0", tmp_path, scans={"scan": scan})
    for released in ("eb10e540f180dc6ec304", "61c24e9076337e19183f"):  # the two points' hashes in 0.2.0
        (tmp_path / "results/flows" / released).mkdir(parents=True)
        shutil.copy(STORED_FLOW, tmp_path / "results/flows" / released / "flow.h5")
    before = folder.stamps()
    folder.run("snakemake")
    assert len(folder.stamps()) == 3 and before.items() <= folder.stamps().items()


@pytest.mark.slow
@pytest.mark.oldest
@pytest.mark.parametrize("release", RELEASES)
def test_an_old_folder_runs_as_it_is_with_its_users_rules_and_edits(release, tmp_path):
    folder = Folder.of_release(release, tmp_path, scans={"scan": SCAN | {"sheets": True}})
    snakefile, figures = tmp_path / "Snakefile", tmp_path / "workflow/rules/figures.smk"
    snakefile.write_text(snakefile.read_text().replace("  targets,", "  targets, 'lines.txt', 'copy.csv',"))
    snakefile.write_text(snakefile.read_text() + OWN_RULES)
    pdf = '"results/scans/{scan}/phase_diagram.pdf",'
    figures.write_text(figures.read_text().replace(pdf, pdf + pdf.replace("pdf", "svg")))
    before = {path: path.read_bytes() for path in (snakefile, *tmp_path.glob("workflow/rules/*"))}

    assert "scan: 3 computed" in folder.run("snakemake")
    assert folder.dataset("scan").label.values.tolist() == ["AFM", "none", "none"]
    assert (tmp_path / "lines.txt").read_text().strip() == "4" and (tmp_path / "copy.csv").exists()
    assert (tmp_path / "results/scans/scan/phase_diagram.svg").exists()
    assert len(folder.stamps("scans/scan/sheets/*.png")) == 3
    assert "Nothing to be done" in folder.run("snakemake")
    assert before == {path: path.read_bytes() for path in before}

    flows = folder.stamps()
    folder.run("frgcore", "init", "--update", ".")
    assert (tmp_path / "Snakefile.old").read_bytes() == before[snakefile]
    assert "flow" not in jobs(folder.snakemake("--dry-run")) and folder.stamps() == flows
