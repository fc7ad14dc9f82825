from diskgraph_cli.main import main

main(prog_name="diskgraph")
