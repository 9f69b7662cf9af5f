from locmesh.cli import main

main()
