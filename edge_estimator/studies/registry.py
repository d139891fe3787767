"""The papers' experiments by name. Each is a function that returns Findings."""

STUDIES = {
    "ekf-rem": "edge_estimator.studies.papers.ekf_rem:study",
    "mhe": "edge_estimator.studies.papers.mhe:study",
    "hopper": "edge_estimator.studies.papers.hopper:study",
    "two-stage-ckf": "edge_estimator.studies.papers.two_stage_ckf:study",
    "structure": "edge_estimator.studies.papers.structure:study",
}
