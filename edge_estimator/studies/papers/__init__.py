"""The papers' experiments, one package a paper. A study is a function that returns Findings."""

STUDIES = {
    "ekf-rem": "edge_estimator.studies.papers.liu.ekf_rem:study",
    "mhe": "edge_estimator.studies.papers.bo.mhe:study",
    "hopper": "edge_estimator.studies.papers.lendek.hopper:study",
    "two-stage-ckf": "edge_estimator.studies.papers.zhang.two_stage_ckf:study",
    "structure": "edge_estimator.studies.papers.beck.structure:study",
}
