"""The experiments of Liu et al.: EKF-REM on a biased model of a soil column."""
