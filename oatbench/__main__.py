from oatbench.cli import start

start()
