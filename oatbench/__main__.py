from oatbench.cli import main

main()
