from eit_dolfinx.cli import main

main()
