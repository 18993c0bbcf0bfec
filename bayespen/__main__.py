from bayespen.cli import command

command()
