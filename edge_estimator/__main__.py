from edge_estimator.cli import main

main()
