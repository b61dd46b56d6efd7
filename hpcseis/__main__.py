"""`python -m hpcseis`"""

from hpcseis.cli import main

main()
